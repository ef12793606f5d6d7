from photherm.analysis.core.tables import text_table


def test_columns_line_up_and_text_is_never_markup():
    rows = [("name", "n", "note"), ("[bold]µ", 100, "two\nlines :smile:")]
    assert text_table(rows, right=[1], indent=1).splitlines() == [
        " name       n  note",
        " [bold]µ  100  two",
        "               lines :smile:",
    ]
    assert text_table([]) == ""
