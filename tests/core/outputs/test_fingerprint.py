import zipfile

from builders import box
from cartodiff.api import BuildingsDetectJob
from cartodiff.core.outputs.resuming import files_named_by, fingerprint, job_key
from forms import NAMES, painted, write_vector
from rasterio.io import MemoryFile


def test_sources_in_an_archive_differ_by_name_and_by_content(tmp_path):
    archive, found = tmp_path / "years.zip", []
    for names in (NAMES, NAMES[::-1]):
        with zipfile.ZipFile(archive, "w") as packed:
            packed.write(painted(tmp_path / "a.tif", names), "2019.tif")
            packed.write(painted(tmp_path / "a.tif"), "2024.tif")
            packed.write(
                write_vector(tmp_path / "a.geojson", columns={"class": names}), "a.geojson"
            )
        members = [f"/vsizip/{archive}/{name}" for name in ("2019.tif", "2024.tif", "a.geojson")]
        found += map(fingerprint, members)
        assert found[-3:] == list(map(fingerprint, members))
    assert len(set(found)) == 6


def test_an_image_that_is_no_file_goes_by_its_pixels(tmp_path):
    found = set()
    for names in (NAMES, NAMES[::-1], NAMES):
        painted(tmp_path / "a.tif", names)
        with MemoryFile((tmp_path / "a.tif").read_bytes(), dirname="d", filename="a.tif") as file:
            found.add(fingerprint(file.name))
    assert len(found) == 2


def test_an_edited_register_is_another_job_and_is_never_overwritten(tmp_path):
    job, keys = BuildingsDetectJob(register=str(tmp_path / "a.geojson")), []
    for row in (0, 20):
        (tmp_path / "a.geojson").unlink(missing_ok=True)
        write_vector(tmp_path / "a.geojson", [box(row, 0, 9, 9)], {})
        keys.append(job_key(job))
    assert keys[0] != keys[1] and files_named_by(job) == [job.register]
