"""Finds the changes to a JSON Schema that would break a program written against it."""

_BOUNDS = ("maxLength", "maxItems", "maximum", "minLength", "minItems", "minimum")


def breaks(old, new, we_read_it):
    """What we read may only get looser. What we write may gain fields and values, and no more."""
    return list(_Comparison(old, new, we_read_it).compare(old, new, "event"))


class _Comparison:
    def __init__(self, old, new, we_read_it):
        self.old, self.new, self.we_read_it = old, new, we_read_it

    def compare(self, old, new, path):
        olds, news = _forms(old, self.old), _forms(new, self.new)
        must_stay, offered = (olds, news) if self.we_read_it else (news, olds)
        for kind in must_stay.keys() - offered.keys():
            yield f"{path}: the type {kind} {'is gone' if self.we_read_it else 'is new'}"
        for kind in olds.keys() & news.keys():
            yield from self._compare_forms(olds[kind], news[kind], path)

    def _compare_forms(self, old, new, path):
        for word in ("const", "pattern", "format"):
            if old.get(word) != new.get(word) and (word in new or not self.we_read_it):
                yield f"{path}: its {word} changed"
        if "enum" in new and not set(old.get("enum", [None])) <= set(new["enum"]):
            yield f"{path}: a value is gone"

        for word in _BOUNDS if self.we_read_it else ():
            tighter = min if word.startswith("max") else max
            if word in new and old.get(word) != tighter(old.get(word, new[word]), new[word]):
                yield f"{path}: its {word} is tighter"

        was, now = set(old.get("required", [])), set(new.get("required", []))
        for name in now - was if self.we_read_it else was - now:
            yield f"{path}.{name}: whether it is required changed"
        for name, field in old.get("properties", {}).items():
            if name in new["properties"]:
                yield from self.compare(field, new["properties"][name], f"{path}.{name}")
            else:
                yield f"{path}.{name}: it is gone"
        if "items" in old:
            yield from self.compare(old["items"], new["items"], f"{path}[]")


def _forms(schema, root):
    """The schema's alternatives, by their JSON type."""
    if "$ref" in schema:
        return _forms(root["$defs"][schema["$ref"].rpartition("/")[2]], root)
    if "anyOf" in schema:
        forms = {}
        for option in schema["anyOf"]:
            for kind, form in _forms(option, root).items():
                forms.setdefault(kind, form)
        return forms
    kinds = schema["type"]
    return dict.fromkeys([kinds] if isinstance(kinds, str) else kinds, schema)
