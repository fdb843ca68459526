"""`token`: manage tokens and sign-in links."""

from typing import Annotated

import typer

from calibrant.cli.local_service import the_service
from calibrant.cli.options import AsJson, seconds_of
from calibrant.cli.output import listing, print_json
from calibrant.service.admin import tokens

app = typer.Typer()
Holder = Annotated[
    str, typer.Argument(metavar="NAME", help="The person or program that will use it.")
]
Role = Annotated[
    str,
    typer.Option(
        help="viewer (reads), operator (also runs campaigns) or admin (also defines commands)."
    ),
]


@app.command("create")
def create_token(
    name: Holder,
    role: Role,
    expires_in: Annotated[
        str | None, typer.Option(help="Such as 90d. By default it never expires.")
    ] = None,
) -> None:
    """Create a token and print it. It is shown only once."""
    lifetime = None if expires_in is None else seconds_of("--expires-in", expires_in)
    print(tokens.create_token(the_service(), name, role, lifetime).token)


@app.command("link")
def create_link(
    name: Holder,
    role: Role,
    url: Annotated[str, typer.Option(help="The dashboard's address.")] = "http://127.0.0.1:8000",
) -> None:
    """Print a link that signs one browser in. It works once, within a day."""
    print(tokens.link_at(url, tokens.create_link(the_service(), name, role)))


@app.command("list")
def list_tokens(as_json: AsJson = False) -> None:
    """List the tokens, and the browsers that are signed in."""
    every = tokens.tokens(the_service())
    if as_json:
        print_json(every)
        return
    rows = ((t.id, t.name, t.role, t.kind, t.expires_at, t.revoked_at) for t in every)
    listing(("id", "name", "role", "kind", "expires", "revoked"), rows)


@app.command("revoke")
def revoke_token(token: Annotated[str, typer.Argument(help="Its id or its name.")]) -> None:
    """Revoke a token. Browsers that signed in with it are signed out."""
    tokens.revoke(the_service(), token)
