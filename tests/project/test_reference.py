from cartodiff.core.contract.jobs.commands import COMMANDS
from cartodiff.core.contract.options import flag
from devtools.reference import PAGE, current_page


def test_the_reference_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == current_page(), "Run scripts/write-reference."


def test_it_names_every_option():
    page = current_page()
    options = {o for command in COMMANDS.values() for o in command.job.options().values()}
    assert not [o.name for o in options if not o.positional and f"{flag(o.name)}`" not in page]
