"""Mergeable stream summaries. This package is a library of its own and knows nothing of Kafka."""

from pipeline.sketches.base import Estimate, IncompatibleSketchError, Sketch, SketchFormatError
from pipeline.sketches.batch import Batch
from pipeline.sketches.cardinality.distinct import Overlap
from pipeline.sketches.cardinality.hll import HyperLogLog
from pipeline.sketches.cardinality.minhash import MinHash
from pipeline.sketches.count import Total
from pipeline.sketches.misra_gries import MisraGries
from pipeline.sketches.missing import Gaps, MissingNumbers
from pipeline.sketches.moments.ams import AmsMoment
from pipeline.sketches.moments.count_sketch import CountSketch
from pipeline.sketches.moments.cumulants import Cumulants
from pipeline.sketches.moments.head_tail import HeadTail
from pipeline.sketches.moments.tug_of_war import TugOfWar
from pipeline.sketches.quantiles import LogHistogram
from pipeline.sketches.reservoir import Reservoir
from pipeline.sketches.spread import PairSample, pair

__all__ = [
    "AmsMoment",
    "Batch",
    "CountSketch",
    "Cumulants",
    "Estimate",
    "Gaps",
    "HeadTail",
    "HyperLogLog",
    "IncompatibleSketchError",
    "LogHistogram",
    "MinHash",
    "MisraGries",
    "MissingNumbers",
    "Overlap",
    "PairSample",
    "Reservoir",
    "Sketch",
    "SketchFormatError",
    "Total",
    "TugOfWar",
    "pair",
]
