import codecs

import pytest

from hepta_dask.core.yamlfile import read_yaml, refuse_unknown_keys
from hepta_dask.errors import InputError

TEXT = "# Gruß\nname: océan\nlines: |\n  one\n  two\n"


def read(tmp_path, data):
    path = tmp_path / "settings.yaml"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return read_yaml(path)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_every_encoding_and_line_ending_reads_the_same(tmp_path, mark, encoding, ending):
    data = mark + TEXT.replace("\n", ending).encode(encoding)
    assert read(tmp_path, data) == {"name": "océan", "lines": "one\ntwo\n"}


@pytest.mark.parametrize("text", ["12:00:00", "30:00", "1:30.5", "0123", "12_34", "2001-02-30"])
def test_what_only_looks_like_a_number_or_a_date_stays_text(tmp_path, text):
    assert read(tmp_path, f"key: {text}") == {"key": text}


def test_no_break_spaces_from_a_web_page_count_as_spaces(tmp_path):
    assert read(tmp_path, "a:\n\xa0\xa0b:\xa01") == {"a": {"b": 1}}


def test_numbers_and_merges_are_still_read(tmp_path):
    content = read(tmp_path, "a: &a {x: 0, y: -0.5}\nb: {<<: *a, x: 10}")
    assert content == {"a": {"x": 0, "y": -0.5}, "b": {"x": 10, "y": -0.5}}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is given twice"),
        ("job-cpu: 1\njob_cpu: 2", "line 2: 'job_cpu' is given twice"),
        ("a:\n\tb: 1", "line 2.*indent with spaces"),
        ("a:1", "space after each colon"),
        ("a: !!python/object/apply:os.getpid []", "line 1: could not determine a constructor"),
        (b"\x89HDF\r\n", "neither UTF-8 nor UTF-16"),
        ("a: \x01", "not a YAML file"),
        pytest.param("[" * 5000, "not a YAML file", id="deep"),
        pytest.param("#" * 2_000_000, "larger than 1 MB", id="large"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, data, message):
    with pytest.raises(InputError, match=f"settings.yaml.*{message}"):
        read(tmp_path, data)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml: No such file"):
        read_yaml(tmp_path / "absent.yaml")


def test_a_key_that_resembles_no_other_is_answered_with_all():
    with pytest.raises(InputError, match=r"here: unknown key '7'\. Use: end, start"):
        refuse_unknown_keys(["start", 7], ["start", "end"], "here")
