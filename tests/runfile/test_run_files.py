"""Run files, and data files as people save them."""

import numpy as np
import pytest
from scipy import io, sparse

import swpa_petsc as swpa

DEVICE = np.array([[0.25, -1, 0], [-1, 0, 0.5j], [0, -0.5j, -0.001]])
REST = """
[[leads]]
cell = 0
hop = -1
contact = [[-1, 0, 0]]
bias = {bias}
[time]
end = 2
step = 0.5
[observe]
currents = ["0..2"]
"""
RING = '[ring]\nsize = 6\ndrain = 3\n[bias]\nkind = "step"\namplitude = 0.5\n[time]\nend = 1\nstep = 0.5\n'


@pytest.fixture
def read(tmp_path):
    def read(text, **files):
        for name, content in {"run_toml": text, **files}.items():
            (tmp_path / name.replace("_", ".")).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        return swpa.RunFile(tmp_path / "run.toml")

    return read


def device_file(matrix, bias="0.5"):
    return f"[device]\nmatrix = {matrix}" + REST.format(bias=bias)


def test_matrices_in_every_form(read, tmp_path):
    np.save(tmp_path / "h.npy", DEVICE)
    np.savez(tmp_path / "h.npz", h=DEVICE, other=[1])
    sparse.save_npz(tmp_path / "s.npz", sparse.csr_matrix(DEVICE))
    io.mmwrite(tmp_path / "s.mtx", sparse.coo_matrix(DEVICE))
    io.mmwrite(tmp_path / "d.mtx", DEVICE, symmetry="general")
    files = {
        "h_edges": "0 0 0.25 0\n0 1 -1 0\n1 2 0 0.5\n2 2 -1.0D-3 0\n",
        "one_csv": "i;j;re;im\r\n1;1;0,25;0\r\n1;2;-1;0\r\n2;1;-1;0\r\n3;2;0;-0,5\r\n3;3;-0,001;0\r\n",
        "w_mtx": "%%MatrixMarket matrix coordinate complex hermitian\r\n% c\r\n\r\n3 3 4\r\n"
        "1\t1\t0,25\t0\r\n2 1 -1 0\r\n3 2 0 -5D-1\r\n3 3 -1,0D-3 0\r\n".encode("utf-16"),
    }
    for matrix in (
        '[[0.25, -1, 0], [-1, 0, "0.5j"], [0, "-0.5i", -1.0D-3]]',
        "{entries = [[0, 0, 0.25], [0, 1, -1], [1, 2, 0, 0.5], [2, 2, -0.001]]}",
        *(f'"{name}"' for name in ("h.npy", "s.npz", "s.mtx", "d.mtx", "w.mtx", "h.edges")),
        '{file = "h.npz", key = "h"}',
        '{file = "one.csv", first_index = 1}',
    ):
        assert np.array_equal(read(device_file(matrix), **files).system.device.toarray(), DEVICE), matrix


CLEAN = "0 0\n1.5 0.001\n3 -2.25\n"
TABLES = {
    "mark": b"\xef\xbb\xbf" + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs and decimal commas": CLEAN.replace(" ", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(".", ","),
    "semicolons": "sep=;\nZeit;Spannung;\n;;\n"
    + CLEAN.replace(" ", ";").replace(".", ",").replace("\n", ";\n"),
    "commas": "Pulse of 3 May\n\ntime,U\n" + CLEAN.replace(" ", ", "),
    "quotes": '"t","U"\n"0","0"\n"1,5","0,001"\n"3","-2,25"\n',
    "comments": "# a\n% b\n0 0 ! c\n\n1.5 0.001 # d\n3 −2.25",
    "code page": b"# \xb5V\n" + CLEAN.encode(),
    "fortran": "  0.0D0  0.0D+00\n  1.5d0  1.0D-3\n  3.  -.225E+01\n",
    "time second": "U time\n0 0\n0.001 1.5\n-2.25 3\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_save_them(read, name):
    bias = (
        read(device_file("[[0, 1, 0], [1, 0, 1], [0, 1, 0]]", '"u.txt"'), u_txt=TABLES[name])
        .system.leads[0]
        .bias
    )
    assert (bias.times.tolist(), bias.values.tolist()) == ([0, 1.5, 3], [0, 0.001, -2.25])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("0;0\n1,000;2\n", "line 2: 1,000 is ambiguous"),
        ("0,0,0\n1,5,0,3\n", "needs 2 a row"),
        ("0 0\n1 nan\n", "line 2: 'nan'"),
        ("O.0 1\n1 2\n2 3\n", "line 1"),
        ("t,U\n#DIV/0!,0\n1,2\n2,3\n", "line 2"),
        ("t,U\nabout 0,0\n1,2\n2,3\n", "line 2: it may be a title or a damaged row"),
        ("NaN,0\n1,2\n2,3\n", "line 1: 'NaN"),
        ("0 0\n1\n2 1\n", "line 2: 1 values"),
        ("0 0\nend of part one\n2 1\n", "line 2"),
        ("0 0\n2 1\n1 1\n", "line 3"),
        ("0;0.5\n1;0,5\n", "line 2"),
        ("", "no numbers"),
        (b"PK\x03\x04\0\0\0\0\0\0", "not a text file"),
    ],
)
def test_tables_that_could_be_misread_are_refused(read, table, cause):
    with pytest.raises(swpa.InputError, match=cause):
        read(device_file("[[0, 1, 0], [1, 0, 1], [0, 1, 0]]", '"u.txt"'), u_txt=table)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("h_edges", "1 2 -1\n2 3 -1\n", "from 0 or from 1"),
        ("h_edges", "0 1 -1\n0 1 -1\n1 2 1\n", "line 2.*listed again"),
        ("h_edges", "0 1 -1\n1 0 -2\n1 2 1\n", "not Hermitian"),
        ("h_edges", "0 1.5 -1\n", "whole numbers"),
        ("h_txt", "0 1 0\n1 0 1\n0 1 0\n", "edge list or a dense matrix"),
        ("h_mtx", "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1\n1 2 1\n", "twice"),
        ("h_mtx", "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1\n", "announces 2"),
        ("h_mtx", "%%MatrixMarket matrix coordinate real general\n9000000 9000000 1\n1 1 1\n", "at most"),
        ("h_npy", b"\x93NUMPY\x01", "not a whole NumPy file"),
    ],
)
def test_matrices_that_could_be_misread_are_refused(read, name, content, cause):
    with pytest.raises(swpa.InputError, match=cause):
        read(device_file(f'"{name.replace("_", ".")}"'), **{name: content})


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_nothing_is_unpickled(read, tmp_path, save):
    with (tmp_path / "h.npz").open("wb") as file:
        save(file, np.array([Trap(tmp_path / "sprung")], object))
    with pytest.raises(swpa.InputError, match="pickled"):
        read(device_file('"h.npz"'))
    assert not (tmp_path / "sprung").exists()


def test_a_file_past_the_limit_is_refused(read, tmp_path):
    with (tmp_path / "h.edges").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(swpa.InputError, match="1024 MiB; the limit .* 32 MiB"):
        read(device_file('"h.edges"'))


@pytest.mark.parametrize(
    "text",
    [
        b"\xef\xbb\xbf" + RING.replace("\n", "\r\n").encode(),
        RING.encode("utf-16"),
        b"# \xe9\n" + RING.encode(),
        *(RING.replace("amplitude = 0.5", f"amplitude\t= {half} # V") for half in ("0,5", "5.0D-1", ".5")),
    ],
)
def test_run_files_as_people_save_them(read, text):
    run = read(text)
    assert run.system.leads[0].bias == swpa.Step(0.5)
    assert run.times.tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("amplitude", "amplitdue", "'amplitdue' in bias: did you mean 'amplitude'"),
        ("[ring]", "[rnig]", "'rnig'.*did you mean 'ring'"),
        ('"step"', '"stpe"', "did you mean 'step'"),
        ('"step"', "step", "line 5.*quotes"),
        ("amplitude = 0.5", "amplitude = 0.5\nomega = 1", "'omega' in bias"),
        ("amplitude = 0.5", "amplitude = 1,000", "ambiguous"),
        ("amplitude = 0.5", "amplitude = nan", "finite"),
        ("amplitude = 0.5", 'amplitude = "1+1"', "finite real number"),
        ('"step"', '"sine"\nfrequency = [1]', "bias.frequency must be a finite real number"),
        ("drain = 3", "drain = 30", "between 2 and 6"),
        ("drain = 3", "", "needs ring.drain"),
        ("size = 6", "size = 6.5", "whole number"),
        ("size = 6", "size = 1000000000", "GB of memory"),
        ("step = 0.5", "step = 0", "greater than 0"),
        ("step = 0.5", "step = 1e-15", "GB of memory"),
        ("step = 0.5", "step = 0.5\ntol = 1e-3", "top of the file"),
        ("step = 0.5", "step = 0.5\n[observe]\ncurrents = [[1, 4]]", "Sites 1 and 4"),
        ("step = 0.5", 'step = 0.5\n[observe]\ndensities = "1:4"', "a range is written"),
        ("step = 0.5", 'step = 0.5\n[basis]\nkind = "paper"\ntail = 3', "'tail' in basis"),
    ],
)
def test_mistakes_in_a_run_file_are_named(read, old, new, cause):
    with pytest.raises(swpa.InputError, match=cause):
        read(RING.replace(old, new)).times  # noqa: B018


def test_a_device_file_gives_what_the_ring_table_gives(read):
    observe = "[observe]\ncurrents = [[1, 2], [3, 7]]\ndensities = '2..3'\nlead_currents = [1]\n"
    ring = read("mu = 0.2\nkT = 0.1\n" + RING + observe)
    device = read(
        """
        mu = 0.2
        kT = 0.1
        device.matrix = "ring.edges"
        time.values = [0, 0.5, 1]
        leads = [{cell = 0, hop = -1, contact.entries = [[0, 0, -1]], bias = [
                     0.2, {kind = "step", amplitude = 0.3}]},
                 {cell = 0, hop = -1, contact.entries = [[0, 2, -1]]}]
        drives = [{waveform = 0.25, sites = "0..5"}]
        observe = {currents = [[0, 1], [2, [1, 0, 0]]], densities = [1, 2], lead_currents = 1}
        """,
        ring_edges="".join(f"{k} {(k + 1) % 6} -1\n" for k in range(6)),
    )
    first, second = (swpa.simulate(run.system, run.times, **run.settings).columns() for run in (ring, device))
    assert first.shape == (3, 5)
    assert np.abs(first - second).max() < 1e-9
    assert first[:, 1] == pytest.approx(first[:, 4])


def test_a_gap_and_a_charge_describe_the_same_junction(read):
    rest = "\ntime.values = [0, 3]\ntol = 1e-4\ndrives = [{waveform = 0.2, sites = SITES}]"
    rest += "\nobserve.densities = "
    paired = read(
        "mu = 0.3\ndevice.matrix = 0.1\n"
        "leads = [{cell = 0, hop = -1, contact = -0.7, gap = 0.5, phase = 1.5707963267949}]"
        + rest.replace("SITES", "0")
        + "'all'"
    )
    explicit = read(
        """device = {matrix = [[-0.2, 0], [0, 0.2]], charge = [1, -1]}
        leads = [{cell = [[-0.3, "0.5j"], ["-0.5j", 0.3]], hop = [[-1, 0], [0, 1]], """
        "contact = [[-0.7, 0], [0, 0.7]], charge = [1, -1]}]" + rest.replace("SITES", "[0, 1]") + "[0, 1]"
    )
    first, second = (
        swpa.simulate(run.system, run.times, **run.settings).densities for run in (paired, explicit)
    )
    assert abs(first[1, 0] - first[0, 0]) > 0.01
    assert first[:, 0] == pytest.approx(second.sum(axis=1), abs=2e-4)


def test_a_lorentzian(read):
    run = read(RING.replace('"step"', '"lorentzian"\ncentre = 5\nwidth = 2'))
    assert run.system.leads[0].bias(7.0) == 0.25


def test_a_changed_run_has_its_own_times_and_does_not_read_the_file_again(read):
    run = read(RING)
    assert run.times[-1] == 1
    run.path.unlink()
    longer = run.changed({"time.end": 2}).changed({"ring.size": 8})
    assert (longer.times[-1], longer.system.size, longer.text) == (2, 8, RING)
    assert (run.times[-1], run.system.size) == (1, 6)
