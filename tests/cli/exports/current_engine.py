"""Runs the shipped SQL on chdb, a current ClickHouse engine.

Usage: current_engine.py SQL_FOLDER WORK_FOLDER QUERY,... NAME=VALUE...

It replays the probe's requests in WORK_FOLDER/inserts.json, and prints the rows of each query as
one line of JSON: first on the plain tables, then on the Distributed ones.
"""

import importlib
import json
import re
import socket
import sys
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit


def escape(value: str) -> str:
    """Writes a parameter as --param_NAME takes it."""
    return value.replace("\\", "\\\\").replace("\n", "\\n").replace("\t", "\\t")


def main() -> None:
    shipped, work = Path(sys.argv[1]), Path(sys.argv[2])
    pairs = (argument.split("=", 1) for argument in sys.argv[4:])
    parameters = {name: escape(value) for name, value in pairs}

    # The one shard is this process, which knows itself by its port and so connects to nothing.
    # The port is held, so that it cannot be another program's.
    held = socket.socket()
    held.bind(("127.0.0.1", 0))
    port = held.getsockname()[1]
    cluster = re.sub(r".*shard-2.*\n", "", (shipped / "cluster.xml").read_text())
    cluster = cluster.replace("shard-1.example", "127.0.0.1").replace("9000", str(port))
    config = work / "cluster.xml"
    config.write_text(cluster.replace("<yandex>", f"<yandex><tcp_port>{port}</tcp_port>"))
    # By name, so that the type checker needs no chdb.
    session = importlib.import_module("chdb.session").Session(f"{work}/chdb?config-file={config}")
    session.query((shipped / "schema.sql").read_text())
    session.query((shipped / "cluster.sql").read_text())
    session.query("SYSTEM STOP MERGES")
    session.query("SET output_format_json_quote_64bit_integers = 0")

    for target, rows in json.loads((work / "inserts.json").read_text()):
        request = dict(parse_qsl(urlsplit(target).query))
        session.query(f"USE {request['database']}")
        session.query(f"SET insert_distributed_sync = {request['insert_distributed_sync']}")
        session.query(f"{request['query']}\n{rows}")

    for database in ["flowsieve", "flowsieve_fleet"]:
        session.query(f"USE {database}")
        for name in sys.argv[3].split(","):
            answer = session.query((shipped / name).read_text(), "JSONEachRow", params=parameters)
            print(json.dumps([json.loads(row) for row in answer.bytes().splitlines()]))
    session.close()


if __name__ == "__main__":
    main()
