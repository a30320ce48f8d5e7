"""`python -m stopeplan`: the command line, for when the scripts folder is not on PATH."""

from stopeplan.cli import main

if __name__ == "__main__":
    main()
