"""What a release stored, kept for good in `stored/`, and named for its schema and database.

An archive holds a home, its database, and `shown.json`: a token, and what the API answered then.
"""

import csv
import json
import subprocess
import tarfile
from pathlib import Path

FOLDER = Path(__file__).with_name("stored")
DUMP = "postgres.sql"
API = "/api/v1"

_OF_A_CAMPAIGN = ("definition", "runs", "decisions", "belief", "events", "verifications")
_OF_AN_ANSWER = (
    "explanation",
    "exports/parameters.json",
    "exports/iterations.json",
    "exports/runs.json",
    "exports/parameters.csv",
    "exports/runs.csv",
)
_OF_THE_MOMENT = ("waiting_for", "waiting_code", "workers")


def everything_shown(http):
    """What each route that reads stored work answers, by address; in detail, for the latest."""
    shown = {}

    def get(path):
        response = http.get(API + path, params={"limit": 1000})
        assert response.status_code == 200, (path, response.text)
        if path.endswith(".csv"):
            shown[path] = list(csv.DictReader(response.text.splitlines()))
        else:
            shown[path] = json.loads(response.text, object_hook=_lasting)
        return shown[path]

    for path in ("/models/toy", "/sites", "/tokens", "/webhooks"):
        get(path)
    for campaign in get("/campaigns")["items"]:
        path = f"/campaigns/{campaign['id']}"
        for part in _OF_A_CAMPAIGN + _OF_AN_ANSWER * bool(campaign["best"]):
            get(f"{path}/{part}")
        for decision in shown[f"{path}/decisions"]["items"][-2:]:
            get(f"{path}/decisions/{decision['number']}")
        for run in shown[f"{path}/runs"]["items"][-4:]:
            get(f"{path}/runs/{run['id']}")
            for batch in run["batches"]:
                get(f"/batches/{batch['id']}/logs")
    return shown


def _lasting(table):
    return {key: value for key, value in table.items() if key not in _OF_THE_MOMENT}


def pack(home, name):
    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", deep=False)

    with tarfile.open(FOLDER / f"{name}.tar.xz", "x:xz") as archive:
        archive.add(home, ".", filter=anonymous)


def unpack(archive, home, postgres=None):
    """Return the database's address, if it is Postgres."""
    with tarfile.open(archive) as opened:
        opened.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        opened.extractall(home)
    if postgres is None:
        return None
    url = postgres.new_database()
    load = ["--dbname", url, "--file", home / DUMP, "--quiet", "--set", "ON_ERROR_STOP=1"]
    subprocess.run([postgres.programs / "psql", *load], check=True, stdout=subprocess.DEVNULL)
    return url
