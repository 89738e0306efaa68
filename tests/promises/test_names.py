from tests.promises.surface import released, surface


def test_no_released_name_argument_command_flag_key_or_column_is_gone(tmp_path):
    promised = released()
    assert len(promised) > 1000
    assert sorted(promised - surface(tmp_path)) == []
