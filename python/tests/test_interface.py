"""Keywords, results, exceptions and processes."""

import faulthandler
import inspect
import json
import keyword
import multiprocessing
import pickle
import re
import signal
import subprocess
import sys
import textwrap
import threading
import time

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mlefit


def command_line(*arguments):
    command = [sys.executable, "-m", "mlefit", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(
    "command", ["fit", "rank", "regress", "mle", "minimize", "survival", "predict", "effects", "means", "score"]
)
def test_every_flag_has_a_keyword(command):
    flags = set(re.findall(r"^  (?:-\w, |    )--([a-z0-9-]+)", command_line(command, "--help"), re.MULTILINE))
    function = getattr(mlefit, command, None) or getattr(mlefit.Fit, command)
    keywords = inspect.signature(function).parameters
    assert "threads" in flags
    # A result has a method for each format.
    names = {flag.replace("-", "_") + "_" * keyword.iskeyword(flag) for flag in flags}
    assert names - set(keywords) == {"help", "format"}
    assert all(f"    {name}: " in function.__doc__ for name in names - {"help", "format"})


@pytest.mark.parametrize("function", [mlefit.fit, mlefit.rank, mlefit.regress, mlefit.mle, mlefit.minimize])
def test_every_keyword_is_read_and_names_itself_in_an_error(function):
    positional = {mlefit.rank: [[1.0, 2.0]], mlefit.minimize: ["x^2"]}.get(function, ["normal", [1.0, 2.0]])
    for name, parameter in inspect.signature(function).parameters.items():
        if (
            parameter.kind == parameter.KEYWORD_ONLY
            and name not in ("column", "na", "sheet", "cause", "censor_code", "gradient")
            and (function, name) != (mlefit.rank, "link")
        ):
            with pytest.raises(mlefit.Error, match=f"{name}'? must be"):
                function(*positional, **{name: object()})


def test_the_dict_is_the_command_lines_json_and_saved_fits_go_both_ways(data, tmp_path):
    printed = command_line("fit", "gamma", data / "precip.csv", "--quantiles", "0.5", "--format", "json")
    fit = mlefit.fit("gamma", data / "precip.csv", quantiles=[0.5])
    assert fit.to_dict() == json.loads(printed)
    fit.save(tmp_path / "fit.json")
    assert mlefit.load(tmp_path / "fit.json").to_dict() == fit.to_dict()
    for saved in (data.parent / "tests" / "saved").rglob("*.json"):
        assert mlefit.load(saved).params


def test_the_three_main_jobs_from_a_pandas_frame(data, tmp_path):
    iris = pd.read_csv(data / "iris.csv")
    # From R's MASS::fitdistr and lm.
    assert mlefit.fit("gamma", iris, column="Sepal.Width").params["shape"] == approx(49.65, abs=0.01)
    assert mlefit.regress("Petal.Length ~ Sepal.Length", iris).params["Sepal.Length"] == approx(1.85843, abs=1e-5)
    runs = mlefit.compare("fit", "gamma", iris["Sepal.Width"], methods=["newton", "gd"], report=tmp_path / "a.html")
    assert runs.to_pandas()["method"].tolist() == ["newton", "gd"]
    assert "<svg" in (tmp_path / "a.html").read_text()


def test_exceptions_follow_the_exit_codes_and_name_keywords(frame):
    with pytest.raises(mlefit.DataError, match="`column=`") as caught:
        mlefit.fit("normal", frame)
    assert isinstance(caught.value, ValueError) and "--" not in str(caught.value)
    with pytest.raises(mlefit.UsageError, match="gamma"):
        mlefit.fit("gama", [1, 2])
    with pytest.raises(mlefit.NoResultError, match="`fix=`") as failed:
        mlefit.fit("normal", [2, 2, 2])
    assert failed.value.status == pickle.loads(pickle.dumps(failed.value)).status == "no_optimum"


def test_results_pickle_print_and_are_tidy(frame):
    results = {
        "estimate": mlefit.fit("normal", frame["y"], plots=True),
        "group": mlefit.regress("y ~ x", frame, by="g"),
        "delta_aic": mlefit.rank(frame["y"], families=["normal", "logistic"]),
        "iterations": mlefit.compare("minimize", "(x - 1)^2", start={"x": 0}),
        "p_value": mlefit.anova(mlefit.regress("y ~ 1", frame), mlefit.regress("y ~ x", frame)),
    }
    for column, result in results.items():
        copy = pickle.loads(pickle.dumps(result))
        assert (copy.to_dict(), repr(copy), copy._repr_html_()) == (
            result.to_dict(),
            repr(result),
            result._repr_html_(),
        )
        assert column in result.to_pandas() and result.to_polars().columns == list(result.to_pandas())
    assert results["group"]["b"].params == approx(mlefit.regress("y ~ x", frame[frame["g"] == "b"]).params)


@pytest.mark.parametrize("plots", [False, True])
def test_a_users_text_stays_text_in_a_notebook(frame, plots):
    frame["g"] = frame["g"].replace("b", 'z"><script>')
    shown = mlefit.regress("y ~ g", frame, plots=plots)._repr_html_()
    assert "<script>" not in shown and "&lt;script" in shown


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_fit_while_other_threads_run(threads):
    values = np.random.default_rng(1).gumbel(size=20_000)
    # A background job starts with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer can fire only if the GIL is released. Unstopped, this fit would take hours.
    faulthandler.dump_traceback_later(120, exit=True, file=sys.__stderr__)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        mlefit.fit("gev", values, ci="bootstrap", resamples=1_000_000, threads=threads)
    faulthandler.cancel_dump_traceback_later()
    time.sleep(0.1)
    assert mlefit.fit("exponential", [2.0]).params == approx({"rate": 0.5})


def large_fit(_):
    return mlefit.fit("weibull", np.random.default_rng(1).weibull(2, 100_000)).params


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_worker_fits_after_its_parent_has():
    expected = large_fit(0)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(large_fit, range(2)).get(120) == [expected] * 2


def test_numpy_is_the_only_import():
    script = "import sys, mlefit; print(mlefit.fit('normal', [1, 2]), sorted(sys.modules))"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "'numpy'" in loaded and not re.search("'(pandas|polars|pyarrow|scipy|pyspark|sklearn|matplotlib)'", loaded)


def test_the_notebook_runs(data):
    examples = data.parent / "examples"
    notebook = nbformat.read(examples / "tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=examples)
    assert "<svg" in json.dumps(notebook)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_python_runs(data, page, tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(data)
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (data.parent / page).read_text(), re.DOTALL)
    assert blocks
    exec("".join(blocks), {})


def in_a_new_process(script, *arguments):
    command = [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_it_outlives_the_thread_that_imported_it(data):
    script = """
        import sys, threading
        importer = threading.Thread(target=__import__, args=["mlefit"])
        importer.start()
        importer.join()
        import mlefit
        print(len(mlefit.rank(sys.argv[1]).fits))
    """
    run = in_a_new_process(script, data / "rivers.csv")
    assert run.returncode == 0 and int(run.stdout) > 5, run.stderr


def test_an_arrow_file_that_is_cut_short_is_an_error_and_no_crash(tmp_path):
    script = """
        import os, sys
        import numpy as np, pyarrow as pa
        from pyarrow import feather
        import mlefit
        from mlefit import _files
        columns = {"x": np.arange(1e6), "y": np.sin(np.arange(1e6))}
        feather.write_feather(pa.table(columns), sys.argv[1], compression="uncompressed")
        read = _files.FileTable.column
        def read_and_cut(*arguments):
            column = read(*arguments)
            os.truncate(sys.argv[1], 100)
            return column
        _files.FileTable.column = read_and_cut
        try:
            mlefit.regress("y ~ x", sys.argv[1])
        except mlefit.DataError:
            print("refused")
    """
    run = in_a_new_process(script, tmp_path / "rows.arrow")
    assert (run.returncode, run.stdout) == (0, "refused\n"), run.stderr
