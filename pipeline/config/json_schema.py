"""Generates the JSON Schema of a config, for editors. `python -m pipeline.config.json_schema` prints it.

An editor sees YAML's own types and unfilled variables, so each key takes more forms here than its value has.
"""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from pipeline.config.model import Config
from pipeline.config.section import Section
from pipeline.config.service import StateTopicConfig
from pipeline.config.sketch import SketchConfig
from pipeline.config.window import WindowConfig
from pipeline.sketches.catalog import ESTIMATORS

_VARIABLE = {"type": "string", "pattern": r"\$\{"}
_NUMBER_AS_TEXT = {"type": "string", "pattern": r"\$\{|^[-+]?[0-9_.]+([eE][-+]?[0-9]+)? ?%?$"}
# What an editor shows for a section. Class docstrings are for programmers, and stay out of the schema.
_DESCRIPTIONS: dict[type, str] = {
    StateTopicConfig: "All but the name apply only when the service makes the topic.",
    WindowConfig: "With a `calendar`, `size` and `slide` are filled in with the period's length.",
}


class _EditorSchema(GenerateJsonSchema):
    """Widens pydantic's schema of each value to all the forms in which it may be written."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """Allows a key that has a default to be left blank, and shows the default if it is a scalar."""
        inner = self.generate_inner(schema["schema"])
        forms = inner.pop("anyOf", None) or [inner]
        null = {"type": "null"}
        result: JsonSchemaValue = {"anyOf": [*(form for form in forms if form != null), null]}
        default = schema.get("default")
        # A duration is shown as it is written.
        default = getattr(default, "text", default)
        return result | ({"default": default} if isinstance(default, str | float | bool) else {})

    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        text = super().str_schema(schema) | {"type": ["string", "number", "boolean"]}
        return {"anyOf": [text, _VARIABLE]} if "pattern" in text else text

    def int_schema(self, schema: core_schema.IntSchema) -> JsonSchemaValue:
        return {"anyOf": [super().int_schema(schema), _NUMBER_AS_TEXT]}

    def float_schema(self, schema: core_schema.FloatSchema) -> JsonSchemaValue:
        return {"anyOf": [super().float_schema(schema), _NUMBER_AS_TEXT]}

    def bool_schema(self, schema: core_schema.BoolSchema) -> JsonSchemaValue:
        return {"anyOf": [super().bool_schema(schema), {"enum": ["yes", "no", "on", "off"]}, _VARIABLE]}

    def literal_schema(self, schema: core_schema.LiteralSchema) -> JsonSchemaValue:
        return {"anyOf": [{"enum": schema["expected"]}, _VARIABLE]}

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        """Allows one value where a list is expected, as `as_list` does."""
        inner = super().function_before_schema(schema)
        return inner | {"type": ["array", "string"]} if inner.get("type") == "array" else inner

    def is_instance_schema(self, schema: core_schema.IsInstanceSchema) -> JsonSchemaValue:
        return {}

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        result = super().model_schema(schema)
        section = schema["cls"]
        # pydantic has put the class's docstring there.
        result.pop("description", None)
        if section in _DESCRIPTIONS:
            result["description"] = _DESCRIPTIONS[section]
        if section is SketchConfig:
            return _with_sketch_types(result)
        # A section with a short form, such as `window: 1m`, expands any text into keys.
        if issubclass(section, Section) and isinstance(section.expand("1m"), dict):
            result["type"] = ["object", "string"]
        return result


def _with_sketch_types(sketch: JsonSchemaValue) -> JsonSchemaValue:
    """Adds `type`, `algorithm`, and the keys that each pair of them has."""
    shared = {key: value for key, value in sketch["properties"].items() if key != "estimator"}
    algorithms: dict[str, list[str]] = {}
    cases = []
    for estimator in ESTIMATORS:
        chosen = {"type": {"const": estimator.type}, "algorithm": {"const": estimator.algorithm}}
        # A type's first algorithm is its default, so it need not be named.
        required = ["type", "algorithm"] if estimator.type in algorithms else ["type"]
        algorithms.setdefault(estimator.type, []).append(estimator.algorithm)
        estimator_schema = estimator.model_json_schema(schema_generator=_EditorSchema)
        keys = {"propertyNames": {"enum": [*chosen, *shared, *estimator_schema["properties"]]}}
        keys |= {key: estimator_schema[key] for key in ("properties", "required") if key in estimator_schema}
        cases.append({"if": {"properties": chosen, "required": required}, "then": keys})
    for name, choices in algorithms.items():
        choice = {"properties": {"algorithm": {"anyOf": [{"enum": [*choices, None]}, _VARIABLE]}}}
        cases.append({"if": {"properties": {"type": {"const": name}}, "required": ["type"]}, "then": choice})
    return {
        "type": "object",
        "properties": {"type": {"anyOf": [{"enum": list(algorithms)}, _VARIABLE]}, **shared},
        "required": ["type", *(key for key in sketch["required"] if key in shared)],
        "allOf": cases,
    }


def json_schema_text() -> str:
    schema = Config.model_json_schema(schema_generator=_EditorSchema)
    schema |= {
        "$schema": _EditorSchema.schema_dialect,
        "title": "Sketchpipe",
        "patternProperties": {"^x-": {}},
    }
    return json.dumps(schema, indent=1, sort_keys=True) + "\n"


if __name__ == "__main__":
    print(json_schema_text(), end="")
