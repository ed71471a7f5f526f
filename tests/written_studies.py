"""Simulated studies, in three languages and sizes, for the tests of reading."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import raterlens as rl

TONGUES = {
    "English": {
        "raters": ["Ann", "Bo", "Cy", "Di"],
        "pair": ("fail", "pass"),
        "case": "Slide",
        "truth": "true_label",
        "asks": ["effusion", "nodule"],
        "size": 45,
    },
    "German": {
        "raters": ["Jörg", "Ute", "Änne"],
        "pair": ("nein", "ja"),
        "case": "Fall",
        "truth": "Wahrheit",
        "asks": ["Blutung", "Ödem", "Fraktur"],
        "size": 80,
    },
    "Chinese": {
        "raters": ["王", "李", "张", "刘", "陈"],
        "pair": ("阴性", "阳性"),
        "case": "病例",
        "truth": "GroundTruth",
        "asks": ["出血", "骨折"],
        "size": 150,
    },
}


def study(raters, size, levels=(0, 1), seed=0, noise=0.5):
    """A simulated table with a row for each subject."""
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(size, 1)) + noise * rng.normal(size=(size, len(raters)))
    cuts = np.quantile(latent, np.arange(1, len(levels)) / len(levels))
    values = np.array(levels, dtype=object)[np.digitize(latent, cuts)]
    return pd.DataFrame(values, pd.Index([f"s{i}" for i in range(size)], name="item"), raters)


def long(table):
    return table.reset_index().melt("item", var_name="rater", value_name="rating")


def read(content, **options):
    content = content.to_csv() if isinstance(content, pd.DataFrame) else content
    return rl.read_ratings(
        io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options
    )


def rows(ratings):
    return sorted(ratings.to_long().iloc[:, :3].itertuples(index=False, name=None))


def answers(ratings):
    """Each subject's ratings, without the names of subjects or raters."""
    return sorted(
        ratings.to_long().groupby("subject")["rating"].apply(lambda x: sorted(map(str, x)))
    )


def workbook(sheets, change=lambda sheet: None):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in [list(table.columns), *table.to_numpy().tolist()]:
            sheet.append(row)
        change(sheet)
    book.save(content)
    return content.getvalue()


def lines(records):
    return "\n".join(json.dumps(record, ensure_ascii=False) for record in records)


def renamed(table, *names, **more):
    return long(table).set_axis(names, axis=1).assign(**more)


def fleiss(ratings):
    return pytest.approx(rl.classical_agreement(ratings).loc["fleiss_kappa", "estimate"])
