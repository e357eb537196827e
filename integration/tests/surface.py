"""Lists what the command offers, in the form in which tests/fixtures records it for a release."""

import json
import re
import subprocess


def output(program, *arguments):
    return subprocess.run([program, *arguments], check=True, capture_output=True, text=True).stdout


def schema_keys(program):
    """Each key by its full path, and each word that a key takes as `path = word`."""
    schema = json.loads(output(program, "schema"))

    def walk(node, path, within=()):
        if not isinstance(node, dict):
            return
        # A requirement holds requirements.
        if "$ref" in node and node["$ref"] not in within:
            yield from walk(schema["$defs"][node["$ref"].rpartition("/")[2]], path, (*within, node["$ref"]))
        for choice in [*node.get("anyOf", []), *node.get("oneOf", []), *node.get("allOf", [])]:
            yield from walk(choice, path, within)

        for word in [*node.get("enum", []), node.get("const")]:
            if word is not None:
                yield f"{path} = {word}"
        for name, child in node.get("properties", {}).items():
            yield f"{path}.{name}"
            yield from walk(child, f"{path}.{name}", within)
        yield from walk(node.get("items"), f"{path}[]", within)
        yield from walk(node.get("additionalProperties"), f"{path}.*", within)

    return {key.removeprefix(".") for key in walk(schema, "")}


def flags(program):
    """`command --flag`, with ` VALUE` after those that take one."""
    commands = re.findall(r"^  (\w+)  ", output(program, "--help"), re.M)
    found = set()
    for command in {"", *commands} - {"help"}:
        text = output(program, *command.split(), "--help")
        for short, long, value in re.findall(r"^ +(?:(-\w), )?(--[\w-]+)( <)?", text, re.M):
            found |= {
                f"{command} {flag}{' VALUE' if value else ''}".strip() for flag in (short, long) if flag
            }
    return found
