from typing import Annotated

import typer

from stagewire.console import grouped, print_json, print_table, say
from stagewire.options import AsJson

app = typer.Typer()


@app.command(rich_help_panel="On files")
def demo(
    accounts: Annotated[int, typer.Option(min=1, max=1_000_000, help="Loans to simulate.")] = 5000,
    as_json: AsJson = False,
) -> None:
    """Stream a simulated book through the embedded Redis, and show the result."""
    from stagewire.demo import run_demo
    from stagewire.summary import print_summary

    result = run_demo(accounts, months=24, narrate=not as_json)
    if as_json:
        return print_json(result)
    say()
    print_summary(result)
    figures = [grouped(result[name]) for name in ("journal_allowance", "accounts_allowance", "difference")]
    return print_table(
        "The journal against the accounts", ["Allowance in the journal", "In the accounts", "Difference"], [figures]
    )
