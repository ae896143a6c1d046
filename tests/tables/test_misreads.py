"""Tables that invite a silent misreading. Each is read rightly, or refused with a remedy."""

import numpy as np
import pandas as pd
import pytest

RNG, N = np.random.default_rng(0), 60
SIZE = RNG.uniform(10, 90, N).round(1)
METAL, GRADE = RNG.choice(["brass", "iron", "steel"], N), RNG.choice(["good", "poor"], N)
SORTED = np.repeat(["ill", "well"], N // 2)


def table(x, y=GRADE):
    return pd.DataFrame({"x": x, "size": SIZE, "y": y})


def classes(counts):
    labels = np.random.default_rng(0).permutation(np.repeat(list(counts), list(counts.values())))
    return pd.DataFrame({"x": np.resize(SIZE, len(labels)), "y": labels})


def written(template, values=SIZE):
    return [template.format(value) for value in values]


# Headers


@pytest.mark.parametrize(
    "columns",
    [
        [SIZE, METAL, GRADE],
        [METAL, METAL[::-1], GRADE],
        [written("${:.2f}"), METAL, GRADE],
        [written("{} kg"), written("{}%"), GRADE],
        [written("A-{:.0f}"), METAL, GRADE],
        [pd.date_range("2020-01-01", periods=N), GRADE],
        [np.arange(N) % 5 + 1, np.arange(N) % 4 + 2, GRADE],
        [2000 + np.arange(N) % 9, METAL, GRADE],
        [GRADE, written("this one is about {} long")],
    ],
)
def test_a_first_row_of_data_is_not_taken_for_names(dataset, columns):
    text = pd.DataFrame(dict(enumerate(columns))).to_csv(index=False, header=False)
    with pytest.raises(ValueError, match="--header-row 0"):
        dataset(text)
    target, kept = ("column_1", "column_2") if columns[0] is GRADE else (None, "column_1")
    assert len(dataset(text, header_row=0, target=target, keep=[kept]).y) == N


@pytest.mark.parametrize(
    "columns",
    [
        {"metal": METAL, "2020": SIZE, "2022": SIZE[::-1]},
        {"0": SIZE, "1": SIZE[::-1], "grade": GRADE},
        {"3P": SIZE, "2P%": SIZE[::-1], "grade": GRADE},
        {"metal": METAL, "good": GRADE},
        {"iron": METAL, "size": SIZE, "good": GRADE},
    ],
)
def test_odd_names_are_still_names(dataset, columns):
    found = dataset(pd.DataFrame(columns))
    assert [*found.X, found.y.name] == list(columns)


def test_a_model_without_a_header_takes_such_a_file_by_position(dataset, prepare):
    found = dataset(table(METAL).to_csv(index=False, header=False), header_row=0)
    row = prepare(found, ",7.5\n").iloc[0]
    assert pd.isna(row.column_1)
    assert row.column_2 == 7.5


@pytest.mark.parametrize("first", ["$1.50", "€ 1.50", "(1.50)", "USD 1.50", "inf", "n.m."])
def test_a_first_row_is_no_row_of_units(dataset, prepare, first):
    found = dataset(table(SIZE)[["x", "y"]], missing=["n.m."])
    assert len(prepare(found, f"x,id\n{first},a\n2,b\n3,c\n4,d\n5,e\n")) == 5


# Classes


@pytest.mark.parametrize(
    "counts",
    [
        {"+": 30, "-": 30},
        {"++": 20, "+": 20, "-": 20, "--": 5},
        {"EU": 20, "NA": 4, "SA": 20},
        {"Na": 20, "Mg": 20, "K": 20},
        {"mild": 38, "none": 3, "severe": 39},
        {"None": 30, "Some": 30},
        {"null": 30, "alternative": 30},
        dict.fromkeys("aAbB", 15),
        dict.fromkeys(["AA", "Aa", "aa"], 20),
    ],
    ids=str,
)
def test_classes_that_look_like_gaps_or_twins_are_kept(dataset, counts):
    assert dataset(classes(counts)).y.value_counts().to_dict() == counts


@pytest.mark.parametrize("label", ["N/A", "-", "?", "null"])
def test_a_common_gap_in_the_target_needs_a_decision(dataset, label):
    frame = classes({"pass": 20, "fail": 20, label: 20})
    with pytest.raises(ValueError, match=r"--keep-class=.* or --missing="):
        dataset(frame)
    assert set(dataset(frame, keep_class=[label]).y) == {"pass", "fail", label}
    assert set(dataset(frame, missing=[label]).y) == {"pass", "fail"}


@pytest.mark.parametrize(
    "counts",
    [{"cat": 30, "dog": 30, "NA": 4}, {"yes": 30, "no": 30, "NA": 40}, {"0": 30, "1": 30, "?": 30}],
    ids=str,
)
def test_ordinary_gaps_in_the_target_are_left_out(dataset, notes, counts):
    assert len(dataset(classes(counts)).y) == 60
    assert "--keep-class" in notes[1]


def test_case_merges_slips_and_answers_and_asks_about_the_rest(dataset):
    assert set(dataset(classes({"cat": 30, "Cat": 2, "dog": 30})).y) == {"cat", "dog"}
    assert set(dataset(classes({"yes": 20, "Yes": 15, "no": 20, "NO": 15})).y) == {"yes", "no"}
    frame = classes({"polish": 20, "Polish": 15, "wax": 20})
    with pytest.raises(ValueError, match=r"only by case. Pass --case"):
        dataset(frame)
    assert [dataset(frame, case=case).y.nunique() for case in ("merge", "keep")] == [2, 3]


def test_letters_stay_apart_in_a_feature_and_in_new_rows(dataset, prepare):
    found = dataset(table(np.resize(list("aAbB"), N)))
    assert prepare(found, "x,size\nA,1\na,1\na,1\n").x.tolist() == ["A", "a", "a"]


def test_rare_classes_can_be_dropped(dataset, notes):
    frame = classes({"cat": 20, "dog": 20, "emu": 2, "fox": 1})
    with pytest.raises(ValueError, match="--drop-rare-classes"):
        dataset(frame)
    found = dataset(frame, drop_rare_classes=True)
    assert found.X.x.tolist() == frame.x[frame.y.isin(["cat", "dog"])].tolist()
    assert "Left out 3 rows of the rare classes 'emu', 'fox'." in notes


# Numbers


@pytest.mark.parametrize(
    ("flag", "cell", "template"),
    [
        ("-200", "-200.00", "{}"),
        ("-200.0", "-200", "{}"),
        ("-200", "-2.0E+02", "{}"),
        ("-200,0", "-200", "{}"),
        ("-200", "-200,0", "{}"),
        ("9999", "9,999", "{:.2f}"),
        ("-200", "-200 kg", "{} kg"),
        ("-200", "-200.0", "{} kg"),
        ("99", "99.0", "size {:.0e}"),
    ],
)
def test_a_missing_code_matches_by_value_and_is_remembered(dataset, prepare, flag, cell, template):
    frame = table(np.where(np.arange(N) % 7 == 3, cell, written(template)))
    found = dataset(frame, missing=[flag])
    assert found.X.x.isna().tolist() == frame.x.eq(cell).tolist()
    assert prepare(found, frame).equals(found.X)


@pytest.mark.parametrize(
    "templates",
    [
        ["{} kg"] * 30 + ["{}"],
        ["{}"] * 30 + ["{}kg"],
        ["{} kg", "{}KG", "{} kgs", "{} Kg.", "{} kilograms", "{}"],
        ["{} m", "{} metres", "{}"],
        ["${}", "{} USD", "{}"],
        ["{} °C", "{}C", "{}℃"],
        ["{} bolts", "{}"],
    ],
    ids=lambda templates: str(templates[-3:]),
)
def test_one_unit_may_be_absent_or_spelt_otherwise(dataset, templates):
    cells = [form.format(value) for form, value in zip(np.resize(templates, N), SIZE, strict=True)]
    assert dataset(table(cells)).X.x.tolist() == SIZE.tolist()


@pytest.mark.parametrize(
    ("one", "other", "factor"),
    [("{} kg", "{} g", 1), ("{} mW", "{} MW", 1), ("{}k", "{}", 9), ("{}%", "{:.3f}", 0.01)],
)
def test_different_units_are_refused(dataset, one, other, factor):
    cells = np.where(np.arange(N) % 2, written(one), written(other, SIZE * factor))
    with pytest.raises(ValueError, match="mixes the units"):
        dataset(table(cells))


def test_new_rows_must_keep_the_unit(dataset, prepare):
    found = dataset(table(written("{} kg")))
    assert prepare(found, "x,size\n3 KGS,1\n4,1\n").x.tolist() == [3, 4]
    with pytest.raises(ValueError, match=r"'3 lb' in line 2.*unit 'kg'"):
        prepare(found, "x,size\n3 lb,1\n")


def test_new_rows_that_show_little_are_read_like_the_old(dataset, prepare):
    days = pd.date_range("1955-01-20", periods=N, freq="200D")
    frame = pd.DataFrame({"x": SIZE, "day": days, "y": GRADE})
    found = dataset(frame.to_csv(index=False, decimal=",", date_format="%m/%d/%y"))
    row = prepare(found, 'x,day\n"1,234",02/03/60\n').iloc[0]
    assert (row.x, row["day (month)"], row["day (days)"] < 0) == (1.234, 2, True)


# Counters


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("sample", np.arange(N) + 1),
        ("k", np.arange(N, 0, -1.0)),
        ("k", np.arange(N) * 10),
        ("k", RNG.integers(1, 9, N).cumsum()),
        ("k", np.r_[5000:5030, 1000:1030]),
        ("patientid", np.arange(N) // 3),
        ("serial", np.r_[RNG.permutation(30), 30 + RNG.permutation(30)]),
    ],
)
def test_a_counter_in_a_sorted_file_is_left_out(dataset, notes, name, numbers):
    frame = table(numbers, SORTED).rename(columns={"x": name})
    assert list(dataset(frame).X) == ["size"]
    assert f"give the target away: {name!r}. See --keep." in notes[1]
    assert name in dataset(frame, keep=[name]).X


def test_a_counter_in_a_file_sorted_by_a_quantity_is_left_out(dataset):
    assert list(dataset(table(np.arange(N), np.sort(SIZE))).X) == ["size"]


def test_measurements_and_trends_are_no_counters(dataset):
    income = np.sort(RNG.choice(10**5, N, replace=False))
    noisy = np.where(income + RNG.normal(0, 15_000, N) > 50_000, "rich", "poor")
    for frame in (
        table(income, noisy),
        table(income, income > 50_000).sample(frac=1, random_state=0),
        table(np.arange(N), np.arange(N) + RNG.normal(0, 2, N)),
        table(1960 + np.arange(N), np.sort(SIZE)).rename(columns={"x": "year"}),
    ):
        assert dataset(frame).X.shape[1] == 2


# Times


@pytest.mark.parametrize(
    "form", ["%H:%M", "%-H:%M:%S", "%I:%M %p", "%-I:%M%P", "%H.%M.%S", "%Hh%M", "%H:%M:%S.000"]
)
def test_clock_times_become_hours(dataset, form):
    times = pd.date_range("2021-01-01", periods=N, freq="21min")
    assert dataset(table(times.strftime(form))).X.x.tolist() == pytest.approx(np.arange(N) * 0.35)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m",
        "%Y/%-m",
        "%m/%Y",
        "%m.%Y",
        "%b %Y",
        "%B, %Y",
        "%b-%y",
        "%Y-%b",
        "%YM%m",
        "%Y年%-m月",
    ],
)
def test_months_become_dates(dataset, assert_same, form):
    months = pd.date_range("1997-01", periods=N, freq="MS")
    assert_same(dataset(table([f"{month:{form}}" for month in months])), dataset(table(months)))


def test_quarters_become_dates_and_seasons_stay_labels(dataset, assert_same):
    quarters = pd.period_range("2005Q1", periods=N, freq="Q")
    assert_same(dataset(table(quarters)), dataset(table(quarters.start_time)))
    seasons = np.resize(["2010-11", "2011-12", "2012-13"], N)
    assert dataset(table(seasons)).X.x.tolist() == list(seasons)


@pytest.mark.parametrize("form", ["%d/%m/%y", "%m-%d-%y", "%d-%b-%y", "%d.%m.%y %H:%M"])
@pytest.mark.parametrize(("first", "step"), [(1955, 200), (1940, 90), (1990, 200), (2020, 70)])
def test_two_digit_years_stay_together(dataset, assert_same, notes, form, first, step):
    days = pd.date_range(f"{first}-01-20", periods=N, freq=f"{step}D")
    expected, found = dataset(table(days)), dataset(table(days.strftime(form)))
    assert_same(found, expected)
    assert f"as {first} to {days[-1].year}; see --latest-year" in notes[1]


def test_the_century_and_a_leading_year_can_be_named(dataset, assert_same):
    days = pd.date_range("1901-01-20", periods=N, freq="50D")
    found = dataset(table(days.strftime("%y/%m/%d")), date_order="ymd", latest_year=1950)
    assert_same(found, dataset(table(days)))


# Code pages

WORDS = {
    "cp949": [
        "정상 불량",
        "남 여",
        "합격 불합격",
        "서울 부산 대구",
        "예 아니오",
        "사과 배 포도",
        "양성 음성",
    ],
    "gbk": ["男 女", "是 否", "正常 异常", "合格 不合格", "苹果 香蕉 橘子", "高 中 低", "猫 狗"],
    "big5": [
        "男 女",
        "是 否",
        "正常 異常",
        "台北 高雄",
        "蘋果 香蕉 橘子",
        "高 中 低",
        "良品 不良品",
    ],
    "cp932": [
        "男 女",
        "はい いいえ",
        "正常 異常",
        "東京 大阪",
        "リンゴ バナナ",
        "良品 不良品",
        "ﾘﾝｺﾞ ﾊﾞﾅﾅ",
    ],
    "euc_jp": ["はい いいえ", "正常 異常", "東京 大阪", "リンゴ バナナ", "合格 不合格"],
    "cp1251": ["да нет", "мужской женский", "Москва Тверь Казань"],
    "cp1252": [
        "été forêt",
        "größer kleiner",
        "não São",
        "20°C 5µg",
        "£ ££",
        "l\u2019été d\u2019or",
    ],
}


@pytest.mark.parametrize(("encoding", "words"), [(e, w) for e in WORDS for w in WORDS[e]])
def test_code_pages_are_told_apart(dataset, encoding, words):
    content = classes(dict.fromkeys(words.split(), 10)).to_csv(index=False).encode(encoding)
    assert set(dataset(content).y) == set(words.split())


def test_a_code_page_that_could_be_either_is_asked_for(dataset):
    content = classes({"合": 10, "x": 10}).to_csv(index=False).encode("gbk")  # or 북
    with pytest.raises(ValueError, match=r"may say.*--encoding"):
        dataset(content)
    assert set(dataset(content, encoding="gbk").y) == {"合", "x"}


# Free text


def test_free_text_is_left_out_until_it_is_asked_for(dataset, notes):
    frame = table(written("a part that is {} long", range(N)))
    assert list(dataset(frame).X) == ["size"]
    assert "Left out as free text: 'x'. See --text." in notes
    assert dataset(frame, text=["x"]).X.x.tolist() == frame.x.tolist()
