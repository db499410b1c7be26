"""Reads {"name", "words"} as JSON, and writes {"header", "source"}."""

import json
import sys


def literal(word: str) -> str:
    return '"' + "".join(f"\\{byte:03o}" for byte in word.encode()) + '"'


def generate(name: str, words: list[str]) -> dict[str, str]:
    signature = f"int {name}_number(const char *word)"
    tests = "".join(
        f"    if (!strcmp(word, {literal(word)})) return {number};\n"
        for number, word in enumerate(words)
    )
    includes = f'#include <string.h>\n#include "{name}.h"\n'
    return {
        "header": f"{signature};\n",
        "source": f"{includes}\n{signature} {{\n{tests}    return -1;\n}}\n",
    }


if __name__ == "__main__":
    request = json.load(sys.stdin.buffer)
    json.dump(generate(request["name"], request["words"]), sys.stdout)
