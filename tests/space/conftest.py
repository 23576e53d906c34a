import pytest

from mprk_cli import load, solve


@pytest.fixture
def spread(write):
    """The system and its fields at the end, from a config without its span and steps."""

    def spread(text, end, *scheme, start=0.0, **options):
        model = load(write(f"{text}\nt_end: 1\nrtol: 1e-6"))
        options = options or {"rtol": 1e-9}
        run = solve(model.system, (start, end), model.y0, *scheme, t_eval=[end], **options)
        fields = model.system.fields(run.t, run.y)
        return model.system.geometry, {name: field[-1] for name, field in fields.items()}

    return spread
