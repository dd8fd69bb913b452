"""The dialogs that train and export a model."""

from qgis_desk import run_to_the_end


def test_a_model_is_trained_and_exported(plugin, village):
    train = plugin.open("train")
    assert train.form.layer("image") is village.before
    train.form.fields["network"].setCurrentText("facnn")
    train.form.fields["width"].setValue(4)
    train.form.fields["steps"].setValue(2)
    train.form.out.setFilePath(str(village.folder / "mine"))
    run_to_the_end(train)
    assert set(train.curve.points[-1].class_agreement) <= {"town", "forest", "water"}
    assert train.curve.isVisible()
    assert train.page.isVisible()

    export = plugin.open("export")
    export.form.fields["model"].setFilePath(str(village.folder / "mine.onnx"))
    run_to_the_end(export)
    assert b"Segmentor" in (village.folder / "deepness.onnx").read_bytes()
