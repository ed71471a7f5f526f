"""`crowd_kit.py LONG.csv OUT.csv`: each item's class by crowd-kit's Dawid and Skene model."""

import sys

import pandas as pd
from crowdkit.aggregation import DawidSkene

table = pd.read_csv(sys.argv[1]).rename(
    columns={"item": "task", "rater": "worker", "rating": "label"}
)
DawidSkene().fit_predict(table).rename("class").rename_axis("subject").to_csv(sys.argv[2])
