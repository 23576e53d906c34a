"""``python -m mprk_cli`` is the ``mprk`` command."""

from mprk_cli.commands.main import main

if __name__ == "__main__":
    main()
