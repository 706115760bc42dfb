"""Draw the figures of docs/paper.md, and print their numbers."""

from pathlib import Path

from PIL import Image

from ..calibration.runner import command_line, workers
from . import coin, priors, process, qubit, qutrit

PARTS = {
    "rebit-priors": priors.rebit_priors,
    "coin-priors": priors.coin_priors,
    "wrong-prior": priors.wrong_prior,
    "qutrit-risk": qutrit.risk,
    "two-tone-coin": coin.two_tones,
    "tracking-limit": coin.tracking_limit,
    "diffusing-qubit": qubit.diffusing,
    "process-loss": process.loss,
    "process-covariance": process.covariance,
}


def main() -> None:
    parser = command_line(__doc__, PARTS)
    parser.add_argument("--out", type=Path, default=Path("docs/images"), help="the folder for the figures")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    with workers(arguments.workers) as mapper:
        for part in arguments.parts:
            print(f"\n## {part}", flush=True)
            path = arguments.out / f"paper-{part}.png"
            PARTS[part](mapper).savefig(path, dpi=90)
            Image.open(path).convert("RGB").quantize().save(path)  # a palette makes the file far smaller


if __name__ == "__main__":
    main()
