import sys
from pathlib import Path

import yaml

rate = yaml.safe_load(Path("config.yaml").read_text())["rate"]
rows = [f"{n},{rate / 1e-05}" for n in range(1, int(sys.argv[1]) + 1)]
Path("out.csv").write_text("\n".join(["iteration,loss", *rows, ""]))
