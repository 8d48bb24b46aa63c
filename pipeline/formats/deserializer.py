"""Turns payloads into records. The steps are the same for every format."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import getitem

from pipeline.config.format import TEXTUAL, FormatConfig
from pipeline.core.messages import Messages, Skip
from pipeline.formats import wrappers
from pipeline.formats.binary import begins_with_map
from pipeline.formats.envelopes import Envelope
from pipeline.formats.payloads import Payloads, Refused, within_size
from pipeline.formats.records import Decoded, Format
from pipeline.formats.splitting import SPLITTERS
from pipeline.formats.sub_batches import BatchBudget

# About the memory that a piece of a split message takes, beside its bytes.
_PIECE_BYTES = 100
# About the memory that is built from one byte. A batch that would take too much is decoded in sub-batches.
_BUILT_BYTES = 8
# These build an object for every value or line, whether the projection names it or not.
_BUILD_ALL = ("msgpack", "csv", "logfmt")


class Deserializer:
    """Unwraps and decompresses payloads, splits them into events, parses those and takes off the envelope.

    `type_mark` is the bytes after the frame that name the Protobuf type.
    """

    def __init__(self, config: FormatConfig, parse: Format, envelope: Envelope, type_mark: bytes) -> None:
        self._config = config
        self._parse = parse
        self._envelope = envelope
        self._wrappers: list[Callable[[bytes], bytes]] = []
        if config.unwrap:
            self._wrappers.append(wrappers.without_base64)
        if config.frame:
            self._wrappers.append(wrappers.FRAMES[config.frame])
        if type_mark:
            self._wrappers.append(partial(wrappers.without_type_mark, type_mark))
        # Bare Avro or Protobuf could begin with a compressor's mark by chance.
        self._decompresses = config.format in (*TEXTUAL, "msgpack")

    def __call__(self, payloads: Payloads, messages: Messages, budget: BatchBudget | None = None) -> Decoded:
        """Decodes the values or keys of `messages`. A payload that cannot be read becomes a skip."""
        budget = budget or BatchBudget(divisible=False)
        as_sent = payloads = within_size(payloads)
        if self._config.format in _BUILD_ALL:
            budget.spend(_BUILT_BYTES * sum(map(len, filter(None, payloads))))
        for unpack in self._wrappers:
            payloads = _unpacked(payloads, unpack, budget)
        if self._decompresses and wrappers.any_compressed(payloads):
            payloads = _unpacked(payloads, wrappers.decompressed, budget)
        origins: Sequence[int] = range(len(payloads))
        if self._config.split:
            payloads, origins = self._split(payloads, budget)
        decoded = self._envelope.take_off(self._parse(payloads, messages))
        if self._config.split:
            piece_indexes = decoded.origins
            decoded.origins = list(
                origins if piece_indexes is None else map(origins.__getitem__, piece_indexes)
            )
        skips = self._skips_by_message(decoded.skips, payloads, origins, payloads is not as_sent)
        events = len(decoded.records) + sum(skip.amount for skip in skips)
        decoded.skips = [skip._replace(among=events) for skip in skips]
        return decoded

    def _split(self, payloads: Payloads, budget: BatchBudget) -> tuple[Payloads, list[int]]:
        """Cuts each payload into the pieces that hold its events. Also returns each piece's message."""
        split = SPLITTERS[str(self._config.split)]
        pieces: list[bytes | None] = []
        origins: list[int] = []
        for index, payload in enumerate(payloads):
            whole = payload is None or isinstance(payload, Refused)
            new_pieces: Payloads = [payload] if whole else split(payload or b"", self._config.encoding)
            budget.spend(_PIECE_BYTES * len(new_pieces))
            pieces += new_pieces
            origins += [index] * len(new_pieces)
        return pieces, origins

    def _skips_by_message(
        self, skips: list[Skip], pieces: Payloads, origins: Sequence[int], transformed: bool
    ) -> list[Skip]:
        """Merges the skips of pieces into one for each message and reason.

        If the pieces are `transformed`, and so not the messages as sent, each skip shows the first piece that
        was refused.
        """
        merged: dict[tuple[int, str], Skip] = {}
        for skip in skips:
            key = origins[skip.message], skip.reason
            if first := merged.get(key):
                merged[key] = first._replace(amount=first.amount + skip.amount)
                continue
            piece = pieces[skip.message]
            shown = partial(getitem, pieces, skip.message) if piece and transformed else None
            detail = skip.detail + self._advice(piece or b"")
            merged[key] = Skip(skip.reason, detail, key[0], skip.amount, shown)
        return list(merged.values())

    def _advice(self, refused: bytes) -> str:
        """Returns a hint to add to a skip, if the payload's first bytes suggest another setting."""
        if compressor := wrappers.other_compressor(refused):
            return f"; it seems compressed with {compressor}, and only gzip and Zstandard are unpacked"
        if refused.startswith(wrappers.GLUE_HEADS) and not self._config.frame:
            return "; it begins like AWS Glue's frame, so try frame: glue"
        # In the frame of a Schema Registry, that would be the id 0.
        if refused.startswith(bytes(5)) and not self._config.frame:
            return "; it begins like Apicurio's frame, so try frame: apicurio"
        # How JSON, gzip and Zstandard begin in base64.
        if refused.startswith((b"eyJ", b"H4sI", b"KLUv")) and not self._config.unwrap:
            return "; it looks like base64, so try unwrap: base64"
        if begins_with_map(refused) and self._config.format == "json":
            return "; it begins like MessagePack, so try format: msgpack"
        return ""


def _unpacked(payloads: Payloads, unpack: Callable[[bytes], bytes], budget: BatchBudget) -> Payloads:
    """Applies `unpack` to each payload, and charges the budget for what the payload grows by."""
    results = []
    for payload in payloads:
        result = payload and unpack(payload)
        if result and payload:
            budget.spend(_BUILT_BYTES * max(0, len(result) - len(payload)))
        results.append(result)
    return results
