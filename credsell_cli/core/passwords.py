"""Keep a database's password out of everything that is shown or saved."""

import re

HIDDEN = "***"
# Up to the last @, because people leave the @, / and spaces of a password unescaped.
_IN_ADDRESS = re.compile(r"(\b[A-Za-z][\w+.-]{1,40}:/{1,2}[^\s:/]{0,200}:).*@")
_AS_SETTING = re.compile(r"((?:password|\bpwd)\s*=).*", re.IGNORECASE)


def redacted(text: str) -> str:
    """Text without the password of any connection string in it. It may hide a little more."""
    return _IN_ADDRESS.sub(rf"\1{HIDDEN}@", _AS_SETTING.sub(rf"\1{HIDDEN}", text))
