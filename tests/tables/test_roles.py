import importlib
import pkgutil

import credsell_cli
from credsell_cli.app import COMMANDS
from credsell_cli.panel.checks import PanelNeeds
from credsell_cli.pseudodeductible.prices import INDEX_ROLES
from credsell_cli.tables.options import Role
from credsell_cli.tables.roles import COMMAND_ROLES, KNOWN_ROLES


def test_every_role_of_an_input_can_be_mapped():
    modules = [
        importlib.import_module(module.name)
        for module in pkgutil.walk_packages(credsell_cli.__path__, "credsell_cli.")
        if ".tariff" not in module.name  # a tariff's formula takes roles of any name
    ]
    constants = [value for module in modules for value in vars(module).values()]
    lists = [PanelNeeds(households=True).roles, *(c for c in constants if isinstance(c, tuple))]
    names = {role.name for roles in lists for role in roles if isinstance(role, Role)}
    fixed = {role.name for role in INDEX_ROLES}  # a price index takes no mapping
    assert {"household_id", "deductible", "event_id"} <= names <= KNOWN_ROLES | fixed


def test_roles_are_listed_for_real_commands():
    assert {name.split(".")[0] for name in COMMAND_ROLES} <= set(COMMANDS)
