import pytest

from dsp import InputError
from fwave.config.config_file import load_settings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[analysis]", "no version"),
        ("version = 2", "reads version 1"),
        ("version = ", "not valid TOML"),
        ("version = 1\n[analysis]\nleed = 'V1'", "unknown field `leed`"),
        ("version = 1\n[analysis]\nosp_delays = 99", "from 0 to 40"),
    ],
)
def test_a_bad_config_names_its_fault(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_settings(tmp_path / "bad.toml")
