"""The study file's JSON Schema, for editors: `python -m drflow.study.json_schema > config/study.schema.json`."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from drflow.study.schema import STUDIES


class _Untitled(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema() -> str:
    models: Any = [(study, "validation") for study in STUDIES.values()]
    references, shared = models_json_schema(models, schema_generator=_Untitled)
    definitions = shared["$defs"]
    definitions["DataSource"] = {"anyOf": [{"type": "string"}, definitions["DataSource"]]}
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A drflow study",
        "type": "object",
        "required": ["design", "data"],
        "properties": {"design": {"enum": list(STUDIES)}},
        "allOf": [
            {
                "if": {"required": ["design"], "properties": {"design": {"const": design}}},
                "then": references[study, "validation"],
            }
            for design, study in STUDIES.items()
        ],
        "$defs": definitions,
    }
    return json.dumps(schema, indent=1)


if __name__ == "__main__":
    print(json_schema())
