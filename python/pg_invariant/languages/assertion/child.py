"""Run as a program: parses each SQL text of a JSON list, and prints one JSON line for each."""

import json
import sys

if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    from pglast.parser import ParseError, parse_sql_json

    for text in json.load(sys.stdin.buffer):
        try:
            answer = parse_sql_json(text)
        except ParseError as error:
            answer = json.dumps({"error": error.args[0], "place": (*error.args, None)[1]})
        sys.stdout.buffer.write(answer.encode() + b"\n")
