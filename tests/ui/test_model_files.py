"""Reading a model's card without an ONNX library."""

from cartodiff.ui.model_files import ModelFacts, read_facts


def test_a_whole_model_tells_its_method_and_no_other_file_does(village_files, tmp_path):
    whole, path = (village_files / "model.onnx").read_bytes(), tmp_path / "model.onnx"
    assert read_facts(village_files / "model.onnx") == ModelFacts("land-cover", 1.0)
    path.write_bytes(whole.replace(b'"land-cover"', b'"damage"    '))
    assert read_facts(path).method == "damage"
    spoilt = [whole[:size] for size in range(0, len(whole), 37)]
    for content in (*spoilt, b"\xff" * 99, b"\x08\x01" * 5000, whole.replace(b"land-", b"lunar")):
        path.write_bytes(content)
        assert read_facts(path) is None
    for other in (tmp_path, tmp_path / "absent", tmp_path / "\0", village_files / "after.tif"):
        assert read_facts(other) is None
