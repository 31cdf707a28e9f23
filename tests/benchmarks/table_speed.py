"""Time and peak memory of reading a CSV of 500 stations, above those of the imports."""

import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

READ = """
import re, time, geokrige.api.functions, geokrige as gk
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
before, start = peak(), time.perf_counter()
gk.read_points({}, crs=32631)
print(f"{{time.perf_counter() - start:.1f}} s, {{peak() - before:.0f}} MB")
"""

if __name__ == "__main__":
    random = np.random.default_rng(0)
    sites = pd.DataFrame(random.uniform(0, 1e5, (500, 2)).round(1), columns=["x", "y"]).reset_index(
        names="site"
    )
    for days in (365, 3650):
        table = sites.merge(pd.DataFrame({"date": pd.date_range("2010-01-01", periods=days)}), how="cross")
        table["rain"] = random.gamma(1, 3, len(table)).round(1)
        with tempfile.TemporaryDirectory() as folder:
            sites.to_csv(f"{folder}/sites.csv", index=False)
            table.to_csv(f"{folder}/whole.csv", index=False)
            table.drop(columns=["x", "y"]).to_csv(f"{folder}/rain.csv", index=False)
            for call in ("'whole.csv'", "'rain.csv', locations='sites.csv', on='site'"):
                found = subprocess.check_output(
                    [sys.executable, "-c", READ.format(call)], cwd=folder, text=True
                )
                print(f"{days} days, {call}: {found}", end="", flush=True)
