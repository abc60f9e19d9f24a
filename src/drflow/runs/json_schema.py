"""The study file's JSON Schema, for editors: `python -m drflow.runs.json_schema > config/study.schema.json`."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from drflow.data.study.validation import SPELLINGS
from drflow.designs import schemas


class _Generator(GenerateJsonSchema):
    """No titles, and sorted choices: `typing` caches a union in the order of whichever library made it first."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def literal_schema(self, schema: Any) -> dict[str, Any]:
        return super().literal_schema(schema | {"expected": sorted(schema["expected"], key=repr)})

    def get_flattened_anyof(self, schemas: list[dict[str, Any]]) -> dict[str, Any]:
        flat = super().get_flattened_anyof(schemas)
        flat.get("anyOf", []).sort(key=lambda choice: json.dumps(choice, sort_keys=True))
        return flat


def json_schema() -> str:
    models: Any = [(study, "validation") for study in schemas().values()]
    references, shared = models_json_schema(models, schema_generator=_Generator)
    definitions = shared["$defs"]
    definitions["DataSource"] = {"anyOf": [{"type": "string"}, definitions["DataSource"]]}
    for keys in (definition.get("properties", {}) for definition in definitions.values()):
        keys |= {other: keys[key] for other, key in SPELLINGS.items() if key in keys}
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A drflow study",
        "type": "object",
        "required": ["design", "data"],
        "properties": {"design": {"enum": list(schemas())}},
        "allOf": [
            {
                "if": {"required": ["design"], "properties": {"design": {"const": design}}},
                "then": references[study, "validation"],
            }
            for design, study in schemas().items()
        ],
        "$defs": definitions,
    }
    return json.dumps(schema, indent=1)


if __name__ == "__main__":
    print(json_schema())
