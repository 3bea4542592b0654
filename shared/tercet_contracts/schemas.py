"""JSON Schemas and the AsyncAPI document, generated from the topic catalogue."""

from collections.abc import Iterator
from typing import Any

from pydantic.json_schema import JsonSchemaMode, models_json_schema

from tercet_contracts import topics
from tercet_contracts.events import EventType, Topic

Schema = dict[str, Any]

_SIGNATURE: Schema = {
    "type": "object",
    "properties": {
        "signature": {
            "type": "string",
            "description": "Base64 HMAC-SHA256 of the record's value, under the merchant's "
            "signing key. Required unless the merchant is set to trust the bus.",
        }
    },
}


def public_types() -> Iterator[tuple[Topic[Any], EventType[Any]]]:
    for topic in topics.PUBLIC:
        yield from ((topic, event_type) for event_type in topic.types if event_type.public)


def _mode(topic: Topic[Any]) -> JsonSchemaMode:
    return "validation" if topic.direction == "in" else "serialization"


def json_schemas() -> dict[str, Schema]:
    """A self-contained schema for each public event type."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        event_type.name: dialect | event_type.envelope.model_json_schema(mode=_mode(topic))
        for topic, event_type in public_types()
    }


def asyncapi() -> Schema:
    references, definitions = models_json_schema(
        [(event_type.envelope, _mode(topic)) for topic, event_type in public_types()],
        ref_template="#/components/schemas/{model}",
    )
    channels: Schema = {
        topic.name: {
            "address": topic.name,
            "description": f"{topic.summary} Key: {topic.key}",
            "messages": {},
        }
        for topic in topics.PUBLIC
    }
    for topic, event_type in public_types():
        channels[topic.name]["messages"][event_type.name] = {
            "name": event_type.name,
            "summary": event_type.summary,
            "payload": references[event_type.envelope, _mode(topic)],
            **({"headers": _SIGNATURE} if topic.direction == "in" else {}),
        }

    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Tercet events",
            "version": "1",
            "description": "CloudEvents 1.0 in structured JSON, on Kafka. "
            "Amounts are decimal strings in major units.",
        },
        "defaultContentType": "application/cloudevents+json",
        "channels": channels,
        "operations": {
            topic.name: {
                "action": "receive" if topic.direction == "in" else "send",
                "channel": {"$ref": f"#/channels/{topic.name}"},
            }
            for topic in topics.PUBLIC
        },
        "components": {"schemas": definitions["$defs"]},
    }
