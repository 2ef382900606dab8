"""`fwave schema`."""


def schema() -> None:
    """Print the JSON Schema of the metrics message."""
    print(metrics_schema())


def metrics_schema() -> str:
    """Every field is required, and further ones are allowed, since later versions may add some."""
    import msgspec

    from dsp import Metrics
    from dsp.results import SCHEMA

    _, types = msgspec.json.schema_components([Metrics])
    message = types["Metrics"]
    fields = message["properties"]
    for field in fields.values():
        field.pop("default", None)
    fields["schema"]["const"] = SCHEMA
    fields["withheld_cause"] = fields["withheld"]  # any word, since causes may be added too
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **message}
    return msgspec.json.format(msgspec.json.encode(schema | {"required": list(fields)})).decode()
