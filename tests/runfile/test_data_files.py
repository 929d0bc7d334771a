"""Matrices, waveforms and positions as other programs write them: read rightly, or refused by name."""

import bz2
import gzip
import lzma

import h5py
import numpy as np
import pytest
from scipy import io, sparse

import swpa_petsc as swpa
from swpa_petsc.runfile.formats.data_file import DataFile
from swpa_petsc.runfile.formats.detection import format_of
from swpa_petsc.runfile.formats.market import read_market

H = np.array([[0.5, -1 + 0.25j, 0], [-1 - 0.25j, 0, 1j], [0, -1j, -0.002]])
PULSE = [[-1.0, 0.0], [1.5, 0.25], [4.0, -0.5]]
PLACES = [[0.5, 2.0], [1.5, 0.0], [-1.0, 3.0]]


@pytest.fixture
def read(tmp_path):
    """Reads a run file in which `key` is the file that has this content, or that this function writes."""

    def read(key, name, content, more="", top=""):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        given = {"matrix": np.eye(3).tolist(), "positions": PLACES, "bias": 0, "values": [0]}
        given[key] = f'{{ file = "{name}"{", " * bool(more)}{more} }}'
        (tmp_path / "run.toml").write_text(
            f"{top}\ntime.values = {given['values']}\n"
            f"device = {{ matrix = {given['matrix']}, positions = {given['positions']} }}\n"
            f"leads = [{{ cell = 0, hop = -1, contact = [[1, 0, 0]], bias = {given['bias']} }}]"
        )
        run = swpa.RunFile(tmp_path / "run.toml")
        bias = run.system.leads[0].bias
        return {
            "matrix": run.system.device.toarray,
            "positions": lambda: run.system.positions,
            "bias": lambda: np.column_stack([bias.times, bias.values]),
            "values": lambda: run.times,
        }[key]()

    return read


def spelt(form, between=" ", end="\n"):
    return end.join(between.join(form(z + 0) for z in row) for row in H)


def matlab_7_3(as_sparse):
    def write(path):
        def parts(values):
            return np.rec.fromarrays([values.real, values.imag], names="real,imag")

        with h5py.File(path, "w", userblock_size=512) as file:
            if as_sparse:
                node, columns = file.create_group("H"), sparse.csc_matrix(H)
                node.update(data=parts(columns.data), ir=columns.indices, jc=columns.indptr)
                node.attrs["MATLAB_sparse"] = 3
            else:
                node = file.create_dataset("H", data=parts(H.T))
            node.attrs["MATLAB_class"] = np.bytes_("double")
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")

    return write


ENTRIES = [(i, j, z) for (i, j), z in np.ndenumerate(H) if z and i <= j]


def listing(header, row):
    return "\n".join([header, *(row(k, *entry) for k, entry in enumerate(ENTRIES))])


MARKET = "3 3 5\n1 1 0.25 0\n2 1 -1 -0.25\n3 2 0 -1\n3 3 -2e-3 0\n1 1 0.25 0\n"
HERMITIAN = f"%%MatrixMarket matrix coordinate complex hermitian\n{MARKET}".encode()
OCTAVE = "# Created by Octave\n# name: H\n# type: {}\n# rows: 3\n# columns: 3\n"
MATRICES = {
    "savetxt.txt": lambda path: np.savetxt(path, H),
    "savetxt.csv": lambda path: np.savetxt(path, H, delimiter=",", header="H"),
    "savetxt.txt.gz": lambda path: np.savetxt(path, H),
    "printed.txt": str(H),
    "repr.txt": repr(H),
    "python.txt": str(H.tolist()),
    "fortran.dat": spelt(lambda z: f"( {z.real:12.5E}, {z.imag:12.5E})".replace("E", "D"), ""),
    "fortran-pairs.dat": spelt(lambda z: f"{z.real:12.5E} {z.imag:12.5E}"),
    "octave.mat": OCTAVE.format("complex matrix") + spelt(lambda z: f"({z.real:g},{z.imag:g})"),
    "octave-sparse.txt": OCTAVE.format("sparse complex matrix\n# nnz: 6")
    + "".join(f"{i + 1} {j + 1} ({z.real},{z.imag})\n" for (i, j), z in np.ndenumerate(H) if z),
    "matlab.csv": spelt(lambda z: f"{z.real:g}{z.imag:+g}i", ","),
    "matlab-shown.txt": spelt(lambda z: f"{z.real:9.4f} {'-+'[int(z.imag >= 0)]} {abs(z.imag):.4f}i"),
    "mat2str.txt": f"H = [{spelt(lambda z: f'{z.real:g}{z.imag:+g}i', ' ', ';')}];",
    "excel.csv": spelt(lambda z: f"{z.real:g}{z.imag:+g}i".replace(".", ","), ";"),
    "julia.txt": spelt(lambda z: f"{z.real} {'-+'[int(z.imag >= 0)]} {abs(z.imag)}im", "\t"),
    "mathematica.dat": "0.5\t-1. + 2.5*^-1*I\t0\n-1. - 0.25*I\t0\tI\n0\t-I\t-2.*^-3",
    "mathematica.m": "{{1/2, -1 + I/4, 0}, {-1 - (2*I)/8, 0,\n 0. + 1.`16. I}, {0, Complex[0, -1], -1/500}}",
    "pandas-dense.csv": ",0,1,2\n" + "\n".join(f"{k},{','.join(map(str, row))}" for k, row in enumerate(H)),
    "dense.mat": lambda path: io.savemat(path, {"H": H, "note": "text"}, do_compression=True),
    "sparse.mat": lambda path: io.savemat(path, {"H": sparse.csc_matrix(H)}),
    "version-4.mat": lambda path: io.savemat(path, {"H": H}, format="4"),
    "dense-7.3.mat": matlab_7_3(False),
    "sparse-7.3.mat": matlab_7_3(True),
    "repeated.mtx.gz": gzip.compress(HERMITIAN),
    "repeated.mtx.bz2": bz2.compress(HERMITIAN),
    "one-percent.xz": lzma.compress(HERMITIAN[1:]),
    "pandas.csv": listing(",i,j,value", lambda k, i, j, z: f"{2 * k},{i},{j},{z}"),
    "r.txt": listing('"i" "j" "re" "im"', lambda k, i, j, z: f'"{k + 1}" {i} {j} {z.real} {z.imag}'),
    "reordered.edges": listing("Im(H) col row Re(H)", lambda k, i, j, z: f"{z.imag} {j} {i} {z.real}"),
    "polar.edges": listing("# i j abs phase", lambda k, i, j, z: f"{i} {j} {abs(z)} {np.angle(z)}"),
    "degrees.csv": listing(
        "from,to,phase (deg),|t|", lambda k, i, j, z: f"{i},{j},{np.angle(z, True)},{abs(z)}"
    ),
}


@pytest.mark.parametrize("name", MATRICES)
def test_complex_matrices(read, name):
    assert read("matrix", name, MATRICES[name]) == pytest.approx(H, abs=1e-15)


def rows(form):
    return "".join(form.format(k, *row) + "\n" for k, row in enumerate(PULSE))


WAVEFORMS = {
    "swapped.csv": "bias_V,time_s\n" + rows("{2},{1}"),
    "comment.txt": "# U (mV)  t (ps)\n" + rows("{2} {1}"),
    "units-only.csv": "Channel A,Elapsed\nmV,ns\n" + rows("{2},{1}"),
    "pandas.csv": ",t,U\n" + rows("{0},{1},{2}"),
    "series.csv": ",U\n" + rows("{1},{2}"),
    "more.csv": "current,time,bias\n" + rows("7,{1},{2}"),
    "scope.csv": "X,CH1,\nStart,-1.0e+00,\nIncrement,2.5e+00,\nSequence,Volt,\n" + rows("{0},{2},"),
    "scope-across.csv": "X,CH1,Start,Increment,\nSequence,Volt,-1.0e+00,2.5e+00,\n" + rows("{0},{2},"),
    "scope-times.csv": "Model,X100\nSample Interval,2.5\nRecord Length,3\n\nTIME,CH1\n" + rows("{1},{2}"),
    "columns.npy": lambda path: np.save(path, PULSE),
    "rows.npy": lambda path: np.save(path, np.transpose(PULSE)),
    "named.npy": lambda path: np.save(path, np.rec.fromarrays(np.transpose(PULSE)[::-1], names="U,t")),
    "pulse.mat": lambda path: io.savemat(path, {"pulse": PULSE}),
}


@pytest.mark.filterwarnings("ignore:.*no energy_unit")
@pytest.mark.parametrize("name", WAVEFORMS)
def test_waveforms(read, name):
    assert read("bias", name, WAVEFORMS[name]).tolist() == PULSE


@pytest.mark.parametrize(
    "content",
    [
        ",x,y\n0,0.5,2\n1,1.5,0\n2,-1,3",
        ",0,1\n0,0.5,2\n1,1.5,0\n2,-1,3",
        "y (nm)\tx (nm)\n2\t0.5\n0\t1.5\n3\t-1",
        "site x y mass\n3 -1 3 7\n1 0.5 2 7\n2 1.5 0 7",
    ],
)
def test_positions(read, content):
    assert read("positions", "p.txt", content).tolist() == PLACES


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.npy", lambda path: np.save(path, [0, 5, 10])),
        ("t.mat", lambda path: io.savemat(path, {"t": [0, 5, 10]})),
        ("t.csv", ",t\n0,0\n1,5\n2,10"),
        ("t.csv", "n(1),time\n0.5,0\n0.25,5\n1,10"),
        ("t.txt", "0 5 10"),
    ],
)
def test_times(read, name, content):
    assert read("values", name, content).tolist() == [0, 5, 10]


@pytest.mark.parametrize(
    ("key", "name", "content", "cause"),
    [
        ("matrix", "h.edges", "i j value distance\n0 1 -1 1.4\n1 2 -1 1.4", "abs and phase"),
        ("matrix", "h.edges", "i j abs phase\n0 1 1 90\n1 2 1 0", "deg or rad"),
        ("matrix", "h.edges", "0 0 1 -1\n1 1 2 -1\n2 2 0 -1", "only count the rows"),
        ("matrix", "h.edges", "value a b\n1 0 1\n1 1 2", "which two are the indices"),
        ("matrix", "h.txt", "-1 0 0 0 0 0\n0 1 0 0 0 2\n0 0 1 0 -2 0", 'format = "pairs"'),
        ("matrix", "h.mat", lambda path: io.savemat(path, {"H": H, "V": H}), "H, V; name one"),
        ("matrix", "h.mat", b"MATLAB 5.0".ljust(124) + b"\0\1IM\x0e\0\0\0\xff", "not a whole MATLAB"),
        ("matrix", "h.mtx.gz", gzip.compress(HERMITIAN)[:-12], "Cannot read"),
        ("matrix", "h.mtx.gz", gzip.compress(b" " * (2**25 + 1), 1), "unpacks to more than 32 MiB"),
        ("matrix", "h.mtx", HERMITIAN.replace(b"2 1 -1", b"2 0 -1"), "from 1 up"),
        ("bias", "u.csv", "sample,volts\n0,0.1\n1,0.2\n2,0.3", "count samples"),
        ("bias", "u.csv", "Sample rate: 1e9 per second\n0,0.1\n1,0.2\n2,0.3", "count samples"),
        ("matrix", "h.edges", "0 1 (1.5)\n1 2 1", "not a finite number"),
        ("bias", "u.csv", "time,U\n,0\n1,0.5\n2,1", "line 2"),
        ("bias", "u.csv", "bias,x\n0.1,0\n0.2,1", "which are the time"),
        ("bias", "u.csv", "TIME,CH1,CH2\n0,1,2\n1,1,2", "which are the time"),
        ("bias", "u.npy", lambda path: np.save(path, [[0, 1], [1, np.nan]]), "finite real"),
        ("values", "t.mtx", "%%MatrixMarket vector array real\n3\n5\n6\n7", "only for matrices"),
        ("positions", "p.csv", "r,theta\n1,0\n1,1\n1,2", "x, y and z"),
        ("positions", "p.csv", ",x,y\n2,0,0\n0,1,1\n1,2,2", "not in the order"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_what_could_be_misread_is_refused(read, key, name, content, cause):
    with pytest.raises(swpa.InputError, match=cause) as refusal:
        read(key, name, content)
    assert name in str(refusal.value)


@pytest.mark.filterwarnings("ignore:.*no energy_unit")
def test_the_cures_that_refusals_name(read):
    polar = 'columns = ["i", "j", "abs", "phase (deg)", "skip"]'
    assert read("matrix", "h.txt", "0 1 2 90 7\n1 2 1 0 7", polar)[0, 1] == pytest.approx(2j)
    counted = 'columns = ["time", "value"], time_unit = 0.5'
    assert read("bias", "u.csv", "sample,volts\n0,1\n1,2", counted).tolist() == [[0, 1], [0.5, 2]]


def test_units_in_a_header_count_once_an_energy_unit_is_stated(read):
    found = read("bias", "u.csv", "time (ps),bias [mV]\n0,0\n1,2", top='energy_unit = "meV"')
    assert found[1] == pytest.approx([1 / 0.6582119569, 2])
    with pytest.raises(swpa.InputError, match="no unit of energy"):
        read("bias", "u.csv", "time (ps),I (nA)\n0,0\n1,2", top='energy_unit = "meV"')


def test_a_device_of_1e5_sites_is_read(tmp_path):
    size = 100_000
    (tmp_path / "h.edges").write_text("".join(f"{k} {k + 1} -1\n" for k in range(size - 1)))
    (tmp_path / "run.toml").write_text('device.matrix = "h.edges"')
    device = swpa.RunFile(tmp_path / "run.toml").system.device
    assert (device != sparse.diags([-1.0, -1.0], [-1, 1], (size, size))).nnz == 0


PICOSECOND = 1 / 0.6582119569  # in ħ/meV
MILLI = 'energy_unit = "meV"'


@pytest.mark.parametrize(
    "header",
    [
        "time (ps),bias (uv)",
        "Time [psec],Voltage [ µV ]",
        "TIME (PS),BIAS (UV)",
        "time (ps),bias (µV)".upper(),
        "time (picoseconds),voltage (micro-volts)",
        "time (1e-12 s),bias (1e-6 V)",
        "time [10⁻¹² s],bias [10^-3 mV]",
        "t / ps,U / $\\mu$V",
        "t/1e-12s,U/μeV",
        "time_ps_scope,bias_uV_left",
        "timePs,biasuV",
        "time..ps.,bias..uV.",
        "time {ps},bias <uVolt>",
        "Time in picoseconds (ps),V_av (uV)",
        "time (ps) measured,Channel A (µV)",
        "# time in psec, bias in microvolt",
        "Time,Channel A\n(pS),(uV)",
        "time,U(t)\npsec,uv",
        "picoseconds,microvolts",
        "Time (ps),CH1\n,uV",
        "Zeit [Pikosekunden],Spannung [Mikrovolt]",
    ],
)
@pytest.mark.filterwarnings("error")
def test_units_in_any_spelling(read, header):
    found = read("bias", "u.csv", f"{header}\n0,0\n1,2", top=MILLI)
    assert found[1] == pytest.approx([PICOSECOND, 2e-3])


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("TIME (PS),BIAS (MV)", "mV or MV"),
        ("t (ps),bias_MEV", "meV or MeV"),
        ("t (ps),U (mhz)", "mHz or MHz"),
        ("t (ps),bias_mV (V)", "V or mV"),
        ("t (ps),U (mV/div)", "cannot be read for sure"),
        ("t (ps),U (x1000)", "cannot be read for sure"),
        ("t (ps),U x 1000 (V)", "cannot be read for sure"),
        ("t (ps),bias_10mV", "cannot be read for sure"),
        ("t (\xb5s),U".encode("latin-1"), "set time_unit"),
        ("t (mv),U", "no unit of time"),
    ],
)
def test_a_unit_that_is_open_is_refused_until_the_run_file_names_it(read, header, cause):
    content = (header if isinstance(header, bytes) else header.encode()) + b"\n0,0\n1,2"
    with pytest.raises(swpa.InputError, match=cause):
        read("bias", "u.csv", content, top=MILLI)
    found = read("bias", "u.csv", content, 'unit = "mV", time_unit = "ps"', MILLI)
    assert found[1] == pytest.approx([PICOSECOND, 2])


@pytest.mark.parametrize(
    ("key", "content", "more", "top"),
    [
        ("bias", "time (a.u.),U\n0,0\n1,2", "", MILLI),
        ("bias", "time,U_uVpp\n0,0\n1,2", "", MILLI),
        ("bias", "Vertical Units,V\nModel,X100\n\nTIME,CH1\n0,0\n1,2", "", MILLI),
        ("bias", "# all times in ns, as recorded by the scope\n0,0\n1,2", "", MILLI),
        ("bias", "time (ps),U (mV)\n0,0\n1,2", "", ""),
        ("bias", "time,U (V)\n0,0\n1,2", "unit = -1", MILLI),
        ("values", "time (ticks)\n0\n1", "", MILLI),
        ("matrix", "# H in eV\n0.5 1 0\n1 0 1\n0 1 0", 'format = "dense"', MILLI),
        ("matrix", HERMITIAN.replace(b"\n", b"\n% unit: eV\n", 1), "", MILLI),
        ("matrix", "i,j,re (eV),im\n0,1,1,1\n1,2,1,1", "", MILLI),
        ("matrix", "i,j,abs,phase (turns)\n0,1,1,0.25\n1,2,1,0", "", ""),
    ],
)
def test_a_unit_that_is_not_used_is_warned_of(read, key, content, more, top):
    with pytest.warns(swpa.InputWarning, match="data.txt"):
        read(key, "data.txt", content, more, top)


@pytest.mark.parametrize("header", ["t,V", "tau,V_NS", "times,V_av", "time (ħ/energy),U(t)", "t,Us"])
@pytest.mark.filterwarnings("error")
def test_names_that_only_resemble_units(read, header):
    assert read("bias", "u.csv", f"{header}\n0,0\n1,2", 'columns = ["time", "value"]', MILLI)[1].tolist() == [
        1,
        2,
    ]


@pytest.mark.filterwarnings("error")
def test_units_of_the_other_tables(read):
    assert read("values", "t.csv", "Time [psec]\n0\n1", top=MILLI)[1] == pytest.approx(PICOSECOND)
    assert read("values", "t.csv", "t (hbar/eV)\n0\n1", top=MILLI)[1] == pytest.approx(1e-3)
    polar = "i,j,|t| (ev),phase/2pi\n0,1,2,0.25\n1,2,1,0"
    for more in ("", 'unit = "eV"', 'columns = ["i", "j", "abs", "phase"]'):
        assert read("matrix", "h.csv", polar, more, MILLI)[0, 1] == pytest.approx(2000j)
    with pytest.raises(swpa.InputError, match="several units"):
        read("positions", "p.csv", "x (nm),y (Å)\n0,0\n1,1\n2,2")


@pytest.mark.parametrize("symmetry", ["general", "hermitian", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.array, sparse.coo_matrix])
def test_matrix_market_as_scipy_writes_it(tmp_path, symmetry, form):
    matrix = {"general": np.triu(H)[:2], "hermitian": H, "symmetric": H.real, "skew-symmetric": H.imag}[
        symmetry
    ]
    io.mmwrite(path := tmp_path / "h.mtx", form(matrix), symmetry=symmetry)
    assert read_market(DataFile(path)).toarray() == pytest.approx(matrix)


BINARY = {
    "h.npy": lambda path: np.save(path, H),
    "h.npz": lambda path: np.savez_compressed(path, H=H),
    "sparse.mat": MATRICES["sparse.mat"],
    "dense.mat": lambda path: io.savemat(path, {"H": H.real, "other": "text"}),
}


@pytest.mark.parametrize("name", BINARY)
@pytest.mark.filterwarnings("ignore")
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, name):
    """Byte after byte has a bit flipped, or ends the file. SciPy alone would crash on some."""
    BINARY[name](path := tmp_path / name)
    whole, refused = path.read_bytes(), 0
    places = range(116, len(whole)) if name.endswith(".mat") else range(0, len(whole), 3)
    for k in places:
        for damaged in (whole[:k], whole[:k] + bytes([whole[k] ^ 1 << 3 * k % 8]) + whole[k + 1 :]):
            path.write_bytes(damaged)
            try:
                if form := format_of(file := DataFile(path)):
                    form.read(file)
            except swpa.InputError as refusal:
                refused += name in str(refusal)
    assert refused > len(places) / 2
