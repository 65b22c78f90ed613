"""`bao recommend`: which beams, and what the patient gains. `bao plan` with other defaults."""

from bao_site.cli import options, plan


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "recommend",
        help="say which beams to use, and what the patient gains in Gy",
        description="Say which beams to use, and what the patient gains in Gy at the same coverage "
        "over equispaced beams or the clinic's own.",
    )
    plan.add_arguments(parser, recommend=True)
    parser.add_argument(
        "--no-more-beams",
        dest="more_beams",
        action="store_false",
        help="stop at the verdict, without the lines for 9 and 36 equispaced beams",
    )
