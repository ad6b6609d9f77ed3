"""Made-up life tables in the layouts of offices and actuarial societies."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import mortlib as ml
from tests.helpers.printed import ABRIDGED, SINGLE, printed

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.core.errors.Notice")

MEN, WOMEN = printed(level=1.4), printed()
SHORT_MEN, SHORT_WOMEN = printed(ABRIDGED, 1.4), printed(ABRIDGED)
HE, SHE = MEN["ex"][0], WOMEN["ex"][0]
BOTH = {"female": SHE, "male": HE}


def rows(*columns, sep=",", decimal="."):
    """Print columns abreast; a text fills its column."""
    size = max(len(c) for c in columns if not isinstance(c, str))
    blocks = [[c] * size if isinstance(c, str) else c for c in columns]
    frame = pd.concat([pd.DataFrame(b).reset_index(drop=True) for b in blocks], axis=1)
    style = {"sep": sep, "decimal": decimal, "float_format": "%.10g"}
    return frame.to_csv(header=False, index=False, **style)


def european(*columns):
    return rows(*columns, sep=";", decimal=",")


def of(table, names):
    return table[names.split()]


def per(column, scale, digits):
    return (scale * column).round(digits)


def groups(first, middle, last, end=4):
    inner = [middle.format(x, x + end - (x == 1)) for x in ABRIDGED[1:-1]]
    return [first, *inner, last.format(85)]


def actuarial(table):
    """Whole years of life, discounted survivors and their sums, and an annuity."""
    lx = table["lx"].to_numpy()
    dx = lx / 1.03 ** table["age"].to_numpy()
    nx = dx[::-1].cumsum()[::-1]
    columns = {"e": table["ex"] - 0.5, "D": dx, "N": nx, "a": nx / dx}
    return pd.DataFrame(columns).round(2)


YEARS = [f"{x} ans" for x in SINGLE]
LAYOUTS = {
    "French, per 100,000": (
        "Tableau 68 - Table de mortalité des années 2018 - 2020\n"
        "Survivants S(x) à l'âge x\n\n;Sexe masculin;;;Sexe féminin;;\n"
        "Âge x;S(x);Q(x, x+1);E(x);S(x);Q(x, x+1);E(x)\n"
        + european(
            *(SINGLE, MEN["lx"], per(MEN["qx"], 1e5, 0), MEN["ex"]),
            *(WOMEN["lx"], per(WOMEN["qx"], 1e5, 0), WOMEN["ex"]),
        )
        + "Champ : Oz\nSource : inventée, 2021\n",
        BOTH,
    ),
    "French, survivors alone": (
        "Table TH-TF\nÂge révolu;Hommes;Femmes\n"
        + european(YEARS, MEN["lx"], WOMEN["lx"]),
        BOTH,
    ),
    "German, abridged": (
        "Abgekürzte Sterbetafel 2019/2021\n;Männer;;Frauen;\n"
        "Altersgruppe;Überlebende;Lebenserwartung;Überlebende;Lebenserwartung\n"
        + european(
            groups("unter 1 Jahr", "{} bis unter {} Jahre", "{} Jahre und mehr", 5),
            of(SHORT_MEN, "lx ex"),
            of(SHORT_WOMEN, "lx ex"),
        )
        + "__________\n© Amt 2022\n",
        BOTH,
    ),
    "Spanish, m and q per 1,000": (
        "Tablas de mortalidad. Mujeres\n;Tasa de mortalidad;Promedio de años vividos;"
        "Riesgo de muerte;Supervivientes;Defunciones teóricas;Población estacionaria;"
        "Tiempo por vivir;Esperanza de vida\n"
        + european(
            groups("Menores de un año", "De {} a {} años", "{} y más años"),
            per(SHORT_WOMEN["mx"], 1e3, 3),
            SHORT_WOMEN["ax"],
            per(SHORT_WOMEN["qx"], 1e3, 3),
            of(SHORT_WOMEN, "lx dx Lx Tx ex"),
        ),
        {"female": SHE},
    ),
    "Swedish, sexes under words, with counts": (
        "Livslängdstabell 2020\nÅlder;Risktid;;Dödsrisker (‰);;Kvarlevande av 100 000;;"
        "Återstående medellivslängd;\n"
        ";Män;Kvinnor;Män;Kvinnor;Män;Kvinnor;Män;Kvinnor\n"
        + european(
            *(SINGLE, 50_000 - 7 * SINGLE**1.9 // 1, 51_000 - 7 * SINGLE**1.9 // 1),
            *(per(MEN["qx"], 1e3, 2), per(WOMEN["qx"], 1e3, 2)),
            *(MEN["lx"], WOMEN["lx"], MEN["ex"], WOMEN["ex"]),
        ),
        BOTH,
    ),
    "Japanese, weeks before years": (
        "令和2年簡易生命表（男）\n年齢,死亡率,生存数,死亡数,定常人口,,平均余命\n"
        "x,nqx,lx,ndx,nLx,Tx,ex\n0週,0.0007,100000,70,1917,7000000,70\n"
        "1,0.0001,99930,10,1916,6998083,70\n2月,0.0001,99900,10,8300,6990000,70\n\n"
        + rows(["0年", *SINGLE[1:-1], "100～"], of(MEN, "qx lx dx Lx Tx ex")),
        {"male": HE},
    ),
    "Korean, with both sexes": (
        "연령별,기대여명(전체) (년),기대여명(남자) (년),기대여명(여자) (년),"
        "사망확률(전체),사망확률(남자),사망확률(여자)\n"
        + rows(
            [*(f"{x}세" for x in range(100)), "100세이상"],
            *(t[c] for c in ("ex", "qx") for t in (printed(level=1.2), MEN, WOMEN)),
        ),
        BOTH,
    ),
    "Polish, long, numbered columns": (
        "Płeć;Wiek;Liczba dożywających;Prawdopodobieństwo zgonu;Przeciętne trwanie\n"
        + european("Mężczyźni", of(MEN, "age lx qx ex"))
        + european("Kobiety", of(WOMEN, "age lx qx ex")),
        BOTH,
    ),
    "Russian, a row of column numbers": (
        "Таблица смертности, женщины\nВозраст, лет;Доживающие;Вероятность;Живущие;Лет\n"
        "1;2;3;4;5\n" + european(of(WOMEN, "age lx qx Lx ex")),
        {"female": SHE},
    ),
    "Portuguese, pages that repeat their headings": (
        "".join(
            f"Tábua Completa de Mortalidade - {sex} - 2019\n"
            "Idades Exatas (X);Q (X, N) (Por Mil);D (X, N);l ( X );L (X, N);T(X);E(X)\n"
            + european(page["age"], per(page["qx"], 1e3, 3), of(page, "dx lx Lx Tx ex"))
            + "\n"
            for sex, table in (("Homens", MEN), ("Mulheres", WOMEN))
            for page in (table[:40], table[40:])
        ),
        BOTH,
    ),
    "Italian, flags": (
        "Età;Maschi;;;;Femmine;;;\n;Sopravviventi;Note;Probabilità;Note;"
        "Sopravviventi;Note;Probabilità;Note\n"
        + european(
            *(SINGLE, MEN["lx"], "p", per(MEN["qx"], 1e3, 3), "p"),
            *(WOMEN["lx"], "", per(WOMEN["qx"], 1e3, 3), "p"),
        ),
        BOTH,
    ),
    "Dutch, stacked in unknown words": (
        "Geslacht;Leeftijd;Onderwerp;Jaar;Waarde\n"
        + "".join(
            european(sex, table["age"], word, "2019", table[name])
            for sex, table in (("Mannen", MEN), ("Vrouwen", WOMEN))
            for word, name in [("Kans", "qx"), ("Levenden", "lx"), ("Duur", "ex")]
        ),
        BOTH,
    ),
    "actuarial, in capitals": (
        "AGE,LX,DX,QX,PX,EX,DX,NX,AX\n"
        + rows(of(MEN, "age lx dx qx"), 1 - MEN["qx"], actuarial(MEN)),
        HE,
    ),
    "actuarial, x and y": (
        "x/y,lx,qx,ex,ly,qy,ey\n"
        + rows(of(MEN, "age lx qx ex"), of(WOMEN, "lx qx ex")),
        BOTH,
    ),
    "actuarial, panels for the sexes": (
        "Table 1,,,,,,\nMALES,,,,FEMALES,,\nAge x,1000 qx,lx,,Age x,1000 qx,lx\n"
        + rows(
            *(SINGLE, per(MEN["qx"], 1e3, 3), MEN["lx"], ""),
            *(SINGLE, per(WOMEN["qx"], 1e3, 3), WOMEN["lx"]),
        ),
        BOTH,
    ),
    "actuarial, smokers": (
        "Ultimate rates\nAttained,Smoker,Nonsmoker\n"
        + rows(SINGLE, MEN["qx"], WOMEN["qx"]),
        {"Smoker": HE, "Nonsmoker": SHE},
    ),
    "actuarial, ages last": (
        "QY,QX,AGE\n" + rows(WOMEN["qx"], of(MEN, "qx age")),
        BOTH,
    ),
    "one letter known, and one not": (
        "Age;H;F\n" + european(SINGLE, MEN["lx"], WOMEN["lx"]),
        {"H": HE, "F": SHE},
    ),
    "oldest first": (
        "Life table for males\nage,lx,ex\n" + rows(of(MEN, "age lx ex")[::-1]),
        {"male": HE},
    ),
    "three panels": (
        "Vek;Dožívajúci;Nádej;Vek;Dožívajúci;Nádej;Vek;Dožívajúci;Nádej\n"
        + european(*(of(MEN, "age lx ex")[i : i + 35] for i in (0, 35, 70))),
        HE,
    ),
    "no headings, or row numbers": (rows(of(MEN, "age qx lx ex")), HE),
    "row numbers beside the ages": (
        ",umur,hidup,harapan\n" + rows(SINGLE + 1, of(MEN, "age lx ex")),
        HE,
    ),
    "L headed as l": ("age,lx,qx,ex\n" + rows(of(MEN, "age Lx qx ex")), HE),
    "m headed as q": ("age,qx,lx,ex\n" + rows(of(MEN, "age mx lx ex")), HE),
    "years above sexes": (
        ",2018,,,,2019,,,\n,Men,,Women,,Men,,Women,\n"
        + "Age"
        + ",Risk [q(x)],Left [e(x)]" * 4
        + "\n"
        + rows(SINGLE, *(of(t, "qx ex") for t in (MEN, WOMEN, WOMEN, MEN))),
        {(2018, "female"): SHE, (2018, "male"): HE}
        | {(2019, "female"): HE, (2019, "male"): SHE},
    ),
    "periods one below another": (
        "Alter;Risiko;Dauer\n2019/21\n"
        + european(of(MEN, "age qx ex"))
        + "2020/22\n"
        + european(of(WOMEN, "age qx ex")),
        {2020: HE, 2021: SHE},
    ),
    "spaces, under a title": (
        "Period life table, males\n\nx q(x) l(x) e(x)\n"
        + rows(of(MEN, "age qx lx ex"), sep=" "),
        {"male": HE},
    ),
    "panels of counts": (
        "Men,,,,Women,,\nAge,Deaths,Population,,Age,Deaths,Population\n"
        + rows(of(MEN, "age dx Lx"), "", of(WOMEN, "age dx Lx")),
        BOTH,
    ),
    "counts, with ages in unknown words": (
        "Tranche,Deaths,Population\n"
        + rows(["Moins d'un an", *YEARS[1:-1], "100 ans ou plus"], of(MEN, "dx Lx")),
        HE,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_are_read_with_no_options(read, save, layout):
    text, expected = LAYOUTS[layout]
    found = ml.life_table(read(save(text))[0]).life_expectancy()["ex"]
    if "sex" in found.index.names and "year" not in found.index.names[1:]:
        found = (
            found.droplevel("year")
            if found.index.nlevels > 1 and len(found) < 3
            else found
        )
    found = found.to_dict() if isinstance(expected, dict) else found.item()
    assert found == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("q_called_rate_ja", [77.92]),
        ("commutation_columns", [77.92]),
        ("two_panels", [77.92]),
        ("table_export", [77.92]),
        ("qx_qy", [80.43, 74.92]),
        ("german_flags", [80.43, 74.92]),
        ("short_period", [74.92]),
        ("age_html_entity", [74.92]),
        ("curtate_ex", [58.82]),
    ],
)
def test_cases(cases, e0, name, expected):
    assert e0(cases / f"{name}.csv") == pytest.approx(expected, abs=0.01)


def test_a_curtate_table_keeps_its_probabilities(cases):
    table = ml.life_table(ml.read(cases / "curtate_ex.csv"))
    np.testing.assert_allclose(table.qx, pd.read_csv(cases / "curtate_ex.csv")["qx"])
    price = ml.annuity(table, 65, interest=0.04, payments=1)
    assert price == pytest.approx(12.632, abs=5e-4)


def test_nobody_outlives_a_probability_of_one(cases):
    """De Moivre's law, with a last age of 100."""
    table = ml.life_table(ml.read(cases / "ends_with_q1.csv"))
    np.testing.assert_allclose(table.ex.sel(age=[95, 100]), [3, 0.5], atol=1e-6)
    assert ml.annuity(table, 99, interest=0, payments=1) == pytest.approx(1.5)


def test_a_leap_to_one_is_an_open_group_unless_the_user_says_not(cases, read):
    path = cases / "table_export.csv"
    assert "--label 100=100-100" in read(path)[1]
    assert ml.life_table(read(path, labels={100: "100-100"})[0]).ex[-1] == 0.5


@pytest.mark.parametrize("name", ["qx", "dx", "Lx", "ex"])
def test_a_misprint_is_refused_by_its_row(save, e0, refused, name):
    table = of(WOMEN, "age qx lx dx Lx ex").copy()
    table.loc[60, name] = round(1.1 * table.loc[60, name], 6)
    refused("row 62 .*does not agree.*--ignore", save(table))


def test_a_tables_own_ax_survives_writing_and_selection(tmp_path):
    data = ml.read(of(SHORT_MEN, "age qx ex").assign(year=2000))
    ml.write(data, tmp_path / "tidy.csv")
    copies = (
        ml.read(tmp_path / "tidy.csv"),
        ml.MortalityData.from_frame(data.to_frame()),
    )
    for copy in copies:
        table = ml.life_table(copy.sel(year=2000))
        np.testing.assert_allclose(table.qx, SHORT_MEN["qx"], atol=1e-9)
        np.testing.assert_allclose(table.ex, SHORT_MEN["ex"], atol=0.005)


@pytest.mark.slow
@settings(max_examples=150, phases=[Phase.generate], report_multiple_bugs=False)
@given(st.data())
def test_a_random_table_in_a_random_convention_comes_back(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    ages = pick(SINGLE, ABRIDGED, SINGLE[20:], SINGLE[:91])
    table = printed(ages, data.draw(st.floats(0.6, 2.5)))
    digits, scale = pick(1, 2), pick(1, 1000, 100_000)
    shown = table.assign(
        ex=(table["ex"] - 0.5 * (ages is not ABRIDGED) * pick(0, 1)).round(digits),
        qx=per(table["qx"], scale, 6),
        mx=per(table["mx"], scale, 6),
    ).join(actuarial(table)[["D", "N"]])
    extras = data.draw(st.sets(st.sampled_from(["mx", "dx", "Lx", "Tx", "D", "N"])))
    needed = pick(["qx", "ex"], ["lx", "ex"], ["qx", "lx", "ex"])
    names = data.draw(st.permutations([*needed, *sorted(extras)]))
    style = pick("{}", "Wort [{}]", "Spalte {1}", "列{1}")
    headings = [style.format(name, "abcdefghi"[i]) for i, name in enumerate(names)]
    frame = shown[names].set_axis(headings, axis=1)
    label = pick("{}", "{} Jahre", "od {} let")
    frame.insert(0, pick("age", "x", "Aldur"), [label.format(x) for x in ages])

    found = ml.life_table(ml.read(frame))
    assert float(found.ex[0]) == pytest.approx(table["ex"][0], abs=10.0**-digits)
    unit = 2e-6 if "qx" in names else 2 / table["lx"][:-1]
    error = abs(found.qx.values - table["qx"])[:-1]
    assert (error <= unit + ("mx" in names) * (5e-6 + 1e-3 * table["qx"][:-1])).all()
