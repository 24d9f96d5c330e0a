"""The network of specdb/predict/coordinates/network.py in PyTorch, and its training."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from specdb.arrays import ragged
from specdb.chem.peptides import Peptides
from specdb.predict.coordinates.chemistry import TOKENS, TRAITS, Chemistry, key_array
from specdb.predict.coordinates.network import REACH, distances

_BATCH = 512
_LEAST_EXAMPLES = 50  # for a modification to have a vector of its own
_FORGOTTEN = 0.1  # how often that vector is withheld, so that the atoms alone learn to stand in for it


@dataclass(frozen=True)
class Plan:
    width: int
    convolutions: int
    dense: int
    steps: int
    small_error: float  # the loss is quadratic below this, and linear above


@dataclass(frozen=True)
class Examples:
    peptides: Peptides
    context: np.ndarray
    targets: np.ndarray
    sources: np.ndarray  # each laboratory has an output of its own, which is the common one plus a difference
    shares: np.ndarray  # how often each example is drawn


class Net(nn.Module):
    def __init__(self, plan: Plan, known: np.ndarray, context: int, sources: int) -> None:
        super().__init__()
        self.known, width = known, plan.width
        sizes = {"letters": TOKENS, "before": REACH + 1, "after": REACH + 1, "traits": TRAITS, "own": len(known) + 1}
        scales = {"letters": 0.5, "own": 0.0}
        self.tables = nn.ParameterDict(
            {name: torch.randn(size, width) * scales.get(name, 0.1) for name, size in sizes.items()}
        )
        self.convolutions = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(plan.convolutions))
        self.hidden, self.last = nn.Linear(3 * width + context, plan.dense), nn.Linear(plan.dense, plan.dense)
        self.output = nn.Linear(plan.dense, 1)
        self.differences = nn.Parameter(torch.zeros(sources, plan.dense))

    def forward(self, chemistry: Chemistry, context: np.ndarray, sources: np.ndarray) -> tuple[torch.Tensor, ...]:
        """The common output, and that of each example's source."""
        before, after = map(torch.from_numpy, distances(chemistry))
        state = self._start(chemistry, before, after)
        for layer, convolution in enumerate(self.convolutions):
            gap = 2**layer
            left = state.roll(gap, 0) * (before >= gap).to(state.dtype)[:, None]
            right = state.roll(-gap, 0) * (after >= gap).to(state.dtype)[:, None]
            state = state + convolution(torch.cat([left, state, right], 1)).relu()
        offsets, owners = torch.from_numpy(chemistry.offsets), torch.from_numpy(ragged.row_of_value(chemistry.offsets))
        state = state.float()
        pooled = torch.zeros(len(chemistry), state.shape[1]).index_add(0, owners, state)
        ends = state.index_select(0, torch.stack([offsets[:-1], offsets[1:] - 1], 1).ravel()).view(len(chemistry), -1)
        with torch.autocast("cpu", enabled=False):
            features = torch.cat([pooled / (16 * offsets.diff()[:, None]).sqrt(), ends, torch.from_numpy(context)], 1)
            features = self.last(self.hidden(features).relu()).relu()
            common = self.output(features)[:, 0]
            return common, common + (features * self.differences[torch.from_numpy(sources)]).sum(1)

    def _start(self, chemistry: Chemistry, before: torch.Tensor, after: torch.Tensor) -> torch.Tensor:
        # A product with ones and zeros is much quicker to differentiate than indexing is.
        inputs = np.zeros((len(before), sum(len(table) for table in self.tables.values())), np.float32)
        starts = dict(zip(self.tables, np.cumsum([0, *map(len, self.tables.values())]).tolist(), strict=False))
        residues = np.arange(len(inputs))
        inputs[residues, starts["letters"] + chemistry.tokens] = 1
        inputs[residues, starts["before"] + np.minimum(before.numpy(), REACH)] = 1
        inputs[residues, starts["after"] + np.minimum(after.numpy(), REACH)] = 1
        np.add.at(inputs, (chemistry.places[:, None], starts["traits"] + np.arange(TRAITS)), chemistry.traits)
        slots = chemistry.slots(self.known)
        kept = (slots < len(self.known)) & (torch.rand(len(slots)).numpy() >= _FORGOTTEN * self.training)
        inputs[chemistry.places[kept], starts["own"] + slots[kept]] = 1
        return torch.from_numpy(inputs) @ torch.cat(list(self.tables.values()))

    def arrays(self) -> dict[str, np.ndarray]:
        """What ships is the mean of the sources' outputs, so that the largest table does not decide alone."""
        found = dict(self.tables) | {
            "kernels": torch.stack([layer.weight.T for layer in self.convolutions]),
            "biases": torch.stack([layer.bias for layer in self.convolutions]),
            "hidden": self.hidden.weight.T,
            "hidden_bias": self.hidden.bias,
            "last": self.last.weight.T,
            "last_bias": self.last.bias,
            "output": self.output.weight[0] + self.differences.mean(0),
            "output_bias": self.output.bias,
        }
        arrays = {name: tensor.detach().contiguous().numpy() for name, tensor in found.items()}
        return arrays | {"modifications": key_array(self.known)}


def train(plan: Plan, examples: Examples, rng: np.random.Generator) -> Net:
    torch.manual_seed(0)
    keys, counts = np.unique(Chemistry.of(examples.peptides).keys, return_counts=True)
    net = Net(plan, keys[counts >= _LEAST_EXAMPLES], examples.context.shape[1], examples.sources.max() + 1)
    matrices = [layer.weight for layer in (*net.convolutions, net.hidden, net.last)]
    others = [each for each in net.parameters() if not any(each is matrix for matrix in matrices)]
    optimisers = [
        torch.optim.Muon(matrices, 6e-3, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, 4e-3, weight_decay=0.01, fused=True),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(each, lambda step: min((step + 1) / 100, 1 - step / plan.steps))
        for each in optimisers
    ]
    drawn = rng.choice(len(examples.targets), (plan.steps, _BATCH), p=examples.shares / examples.shares.sum())
    errors = []
    for step, rows in enumerate(drawn, 1):
        with torch.autocast("cpu", torch.bfloat16):
            outputs = net(Chemistry.of(examples.peptides.take(rows)), examples.context[rows], examples.sources[rows])
        targets = torch.from_numpy(examples.targets[rows])
        losses = [nn.functional.smooth_l1_loss(output, targets, beta=plan.small_error) for output in outputs]
        sum(losses).backward()
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
        errors.append(losses[0].item())
        if step % 1000 == 0:
            print(f"Step {step:,} of {plan.steps:,}: loss {np.mean(errors[-1000:]):.4f}", flush=True)
    return net.eval()
