"""Run by an installed Python: serves the dashboard, signs in, and prints each path it fetches."""

import html
import re
import subprocess
import sys

import httpx2

command = [sys.executable, "-m", "calibrant", "serve", "--port", "0"]
with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
    try:
        link = next(line.split()[-1] for line in server.stderr if "/sign-in?code=" in line)
        site = link.partition("/sign-in")[0]
        with httpx2.Client(base_url=site, follow_redirects=True, trust_env=False) as browser:
            waiting, seen = [link], set()
            while waiting:
                answer = browser.get(waiting.pop(), timeout=120).raise_for_status()
                print(answer.url.path)
                if "html" in answer.headers["content-type"]:
                    for path in re.findall(r'(?:href|src)="(/[^"#]*)', answer.text):
                        if path not in seen and not path.startswith("/api/"):
                            seen.add(path)
                            waiting.append(html.unescape(path))
    finally:
        server.terminate()
