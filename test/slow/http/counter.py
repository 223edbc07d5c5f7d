"""Counts through a door until its input ends, and prints each sum. Any failure ends it."""
import json
import os
import select
import sys
from urllib.request import Request, urlopen

headers = {"Authorization": "Bearer " + os.environ["RANGEMESH_INVITE"]}
body = json.dumps({"key": "count/python"}).encode()
while not select.select([sys.stdin], [], [], 0)[0]:
    with urlopen(Request(os.environ["DOOR"] + "/v1/increment", body, headers)) as response:
        print(json.load(response)["value"], flush=True)
