"""Categories are text, compared as written."""

import pytest

from tests.support.splitting import refusal, written


def table(levels):
    return "c,u,y\n" + "".join(f"{levels[k % len(levels)]},{k % 5}.5,{k}\n" for k in range(12))


@pytest.mark.parametrize(
    "levels",
    [
        [f"900719925474099200{k}" for k in range(3)],
        ["01", "001", "1"],
        ["250.1", "250.10", "401.9"],
        ["1E2", "10E1", "A7"],
        ["none", "basic", "full"],
        ["NA", "EU", "-"],
        ["poor", "good", "average"],
        ["#1", "#2", "other"],
    ],
    ids=str,
)
def test_three_stay_three(tmp_path, levels):
    found = written(tmp_path, table(levels), "--categorical", "c")
    for k, level in enumerate(levels):
        assert [row[found.names.index(f"c={level}")] for row in found.A] == [
            place % 3 == k for place in range(12)
        ]
    assert [len(site.b) for site in written(tmp_path, table(levels), "--site", "c").losses] == [
        4
    ] * 3


@pytest.mark.parametrize(
    "levels", [["Aa", "aa", "b"], ["2", "2.0", "3"], ["a", "a.", "b"]], ids=str
)
@pytest.mark.parametrize("option", ["--categorical", "--site"])
def test_spellings_that_differ_only_in_case_are_a_doubt(tmp_path, option, levels):
    def count(found):
        return len(found.losses) if option == "--site" else len(found.names) - 1

    text = table(levels)
    message = refusal(tmp_path, text, option, "c")
    assert "--merge-case" in message and "--exact-case" in message
    merged = written(tmp_path, text, option, "c", "--merge-case")
    assert count(merged) == 2 and f"{levels[0]!r} = {levels[1]!r}" in merged.said
    assert count(written(tmp_path, text, option, "c", "--exact-case")) == 3


@pytest.mark.parametrize("levels", [["18-24", "25-34", "65+"], ["yes", "no", "maybe"]])
def test_auto_takes_any_column_that_is_not_numbers(tmp_path, levels):
    assert len(written(tmp_path, table(levels), "--categorical", "auto").names) == 4


def test_the_user_lists_what_is_missing(tmp_path):
    text, options = table(["none", "?", "full"]), ("--categorical", "c", "--missing", "drop")
    assert "line 3" in refusal(tmp_path, text, *options[:2])
    assert written(tmp_path, text, *options).names == ["c=full", "c=none", "u"]
    listed = written(tmp_path, text, *options, "--missing-values", "none,2.5")
    assert listed.names == ["c=?", "c=full", "u"] and listed.b == [1, 4, 5, 8, 10, 11]


@pytest.mark.parametrize("classes", ["abc", "+-"])
def test_one_class_against_the_rest(tmp_path, classes):
    options = "--target", "c", "--loss", "logistic", "--positive", classes[0]
    found = written(tmp_path, table(classes), *options)
    assert found.b == [1 if k % len(classes) == 0 else -1 for k in range(12)]
