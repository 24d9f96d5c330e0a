"""Small runs of our own, in each format."""

import base64
import zlib

import numpy as np
import pyarrow as pa

from specdb.formats.runs import read_run

MZ, INTENSITY = [100.5, 200.25, 300.125], [10.0, 0.0, 30.0]

MGF = """\
# made for the tests
COM=two spectra
CHARGE=2+ and 3+

BEGIN IONS
TITLE=café.17.17.2 File:"café.raw"
PEPMASS=500.25 1234.5
CHARGE=2+
RTINSECONDS=90
100.5 10
200.25 0
300.125 30
END IONS

BEGIN IONS
TITLE=second
SCANS=21
PEPMASS=600.5
250.5 2.5e2 2+
150.5 1.5
END IONS
"""

MS2 = """\
H\tExtractor\tcafé
S\t17\t17\t500.25
I\tRetTime\t1.5
I\tActivationType\tCID
I\tInstrumentType\tITMS
Z\t2\t999.49
100.5 10
200.25 0
300.125 30
S\t21\t21\t600.5
Z\t2\t1199.99
Z\t3\t1799.49
150.5 1.5
250.5 250
"""

FASTA = """\
>sp|P1|ONE_HUMAN The café protein OS=Homo sapiens
MKWVTFISLL
LLFSSAYSR
>rev_sp|P1|ONE_HUMAN
RSYASSFLLLLSIFTVWKM
"""


def read(tmp_path, content, name="run.txt"):
    """The rows of a run with this content."""
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return pa.Table.from_batches(read_run(path)).to_pylist()


def term(number, value="", name="", more=""):
    return f'<cvParam cvRef="MS" accession="MS:{1000000 + number}" name="{name}" value="{value}" {more}/>\n'


def encoded(data, deflate=False):
    return base64.b64encode(zlib.compress(data) if deflate else data).decode()


def array(kind, text, *numbers):
    terms = "".join(map(term, (kind, *numbers)))
    return f"<binaryDataArray>{terms}<binary>{text}</binary></binaryDataArray>\n"


def arrays(mz=MZ, intensity=INTENSITY):
    return array(514, encoded(np.array(mz, "<f8").tobytes(), True), 523, 574) + array(
        515, encoded(np.array(intensity, "<f4").tobytes()), 521, 576
    )


def spectrum(
    *,
    native_id="scan=17",
    own=None,
    scan="",
    configuration="",
    ion=None,
    window="",
    activation="",
    peaks=None,
    length=3,
):
    own = term(511, 2) + term(127) if own is None else own
    ion = term(744, 500.25) + term(41, 2) if ion is None else ion
    reference = configuration and f' instrumentConfigurationRef="{configuration}"'
    return f"""<spectrum id="{native_id}" defaultArrayLength="{length}">{own}
<scanList><scan{reference}>{scan}</scan></scanList>
<precursorList><precursor><isolationWindow>{window}</isolationWindow>
<selectedIonList><selectedIon>{ion}</selectedIon></selectedIonList>
<activation>{activation}</activation></precursor></precursorList>
<binaryDataArrayList>{arrays() if peaks is None else peaks}</binaryDataArrayList></spectrum>
"""


def mzml(*spectra):
    def configuration(name, *analyzers):
        parts = "".join(f'<analyzer order="{n}">{term(0, name=words)}</analyzer>' for n, words in enumerate(analyzers))
        return f'<instrumentConfiguration id="{name}"><componentList>{parts}</componentList></instrumentConfiguration>'

    return f"""<?xml version="1.0" encoding="UTF-8"?>
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0" id="café">
<referenceableParamGroupList>
<referenceableParamGroup id="ms2">{term(511, 2)}{term(128)}</referenceableParamGroup>
<referenceableParamGroup id="mz">{term(514)}{term(523)}{term(576)}</referenceableParamGroup>
</referenceableParamGroupList>
<instrumentConfigurationList>
{configuration("FT", "quadrupole", "orbitrap")}
{configuration("IT", "radial ejection linear ion trap")}
{configuration("QTOF", "quadrupole", "time-of-flight")}
<instrumentConfiguration id="MODEL">{term(932, name="TripleTOF 5600")}</instrumentConfiguration>
</instrumentConfigurationList>
<run id="run" defaultInstrumentConfigurationRef="FT"><spectrumList>
{"".join(spectra)}</spectrumList></run></mzML>
"""


MZML = mzml(
    spectrum(native_id="scan=16", own=term(511, 1)),
    spectrum(
        scan=term(16, 90, more='unitAccession="UO:0000010"') + term(512, "FTMS + c NSI d Full ms2 500.25@hcd28.00"),
        window=term(827, 500.5) + term(828, 1) + term(829, 0.5),
        activation=term(422) + term(45, 27),
    ),
    spectrum(native_id="cycle=4", own='<referenceableParamGroupRef ref="ms2"/>', configuration="IT"),
)

_PAIRS = np.column_stack([MZ, INTENSITY])
_DEFLATED = encoded(_PAIRS.astype(">f8").tobytes(), True)
MZXML = f"""<?xml version="1.0" encoding="UTF-8"?>
<mzXML xmlns="http://sashimi.sourceforge.net/schema_revision/mzXML_3.2"><msRun>
<msInstrument msInstrumentID="1"><msModel value="Q Exactive"/><msMassAnalyzer value="quadrupole"/></msInstrument>
<dataProcessing centroided="1"/>
<scan num="16" msLevel="1" peaksCount="0"><peaks precision="32"></peaks>
<scan num="17" msLevel="2" peaksCount="3" retentionTime="PT1M30S" collisionEnergy="27">
<precursorMz precursorCharge="2" activationMethod="HCD" windowWideness="2">500.25</precursorMz>
<peaks precision="32" pairOrder="m/z-int">{encoded(_PAIRS.astype(">f4").tobytes())}</peaks>
<scan num="18" msLevel="3" peaksCount="0"><precursorMz>200.25</precursorMz><peaks precision="32"/></scan>
</scan>
<scan num="21" msLevel="2" peaksCount="3" centroided="0" filterLine="ITMS + p NSI d Full ms2 600.50@cid35.00">
<precursorMz possibleCharges="2,3">600.5</precursorMz>
<peaks precision="64" compressionType="zlib" contentType="m/z-int">{_DEFLATED}</peaks>
</scan></scan></msRun></mzXML>
"""

RUNS = {"mgf": MGF, "ms2": MS2, "mzML": MZML, "mzXML": MZXML}
