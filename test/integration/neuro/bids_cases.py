"""A BIDS folder whose names pybids builds, and what pybids then finds in it."""

import json
import shutil

import nibabel as nib
from bids import BIDSLayout
from cases import at, expect, expect_failure, item_of, random, root, turned


def sidecar(path, **fields):
    at(path).write_text(json.dumps(fields))


sidecar("dataset_description.json", Name="Made up", BIDSVersion="1.9.0")
at("participants.tsv").write_text("participant_id\tage\tnote\nsub-01\t34\t7\nsub-02\tn/a\ta b\n")
builder = BIDSLayout(root)
runs = [{"suffix": "bold", "task": "motor", "run": run} for run in ("01", "02")]
scans = [{"suffix": "T1w"}, {"suffix": "T1w", "acquisition": "fast"}, {"suffix": "dwi"}, *runs]
scans += [{"suffix": "bold", "task": "rest", "extension": ".nii"}]
for owner in [
    {"subject": "01", "session": "pre"},
    {"subject": "01", "session": "post"},
    {"subject": "02"},
]:
    for scan in scans:
        path = at(
            builder.build_path({"extension": ".nii.gz", **owner, **scan}, absolute_paths=False)
        )
        shape = (3, 4, 5) if scan["suffix"] == "T1w" else (3, 4, 2, 3)
        nib.save(
            nib.Nifti1Image(
                random.normal(size=shape).astype("f4"), turned(0.2, [2, 2, 3], [1, 2, 3])
            ),
            path,
        )
sidecar("task-motor_bold.json", TaskName="motor", RepetitionTime=2, EchoTime=0.03)
sidecar("task-rest_bold.json", TaskName="rest", RepetitionTime=0.8)
sidecar("T1w.json", Manufacturer="Any")
sidecar("sub-01/sub-01_task-motor_bold.json", RepetitionTime=2.5)
sidecar("sub-01/ses-post/func/sub-01_ses-post_task-motor_run-02_bold.json", EchoTime=0.04)
sidecar("sub-02/anat/sub-02_acq-fast_T1w.json", Manufacturer="Other", FlipAngle=8)
at("task-motor_events.tsv").write_text("onset\tduration\n0\t5\n")
at("sub-02/func/sub-02_task-motor_run-02_events.tsv").write_text(
    "onset\tduration\n1.5\t2\n9\tn/a\n"
)
at("dwi.bval").write_text("0 1000 1000\n")
at("sub-02/dwi/sub-02_dwi.bvec").write_text("0 1 0\n0 0 1\n0 0 0\n")
at("derivatives/tool/sub-03/anat/sub-03_T1w.nii").write_text("not of the raw data")

layout = BIDSLayout(root)
expect(["ids"], [*sorted(layout.get_subjects()), "05"])
for subject in layout.get_subjects():
    for wanted in [{}, {"task": "motor", "run": 2}, {"session": "pre", "datatype": "anat"}]:
        files = sorted(
            layout.get(subject=subject, **wanted), key=lambda each: each.relpath.split("/")
        )
        listed = [{"path": each.relpath, "suffix": each.entities["suffix"]} for each in files]
        expect(["files", subject, wanted], listed)
for file in layout.get(extension=[".nii", ".nii.gz"]):
    options = {key: str(value) for key, value in file.get_entities().items() if key != "datatype"}
    subject, options["name"] = options.pop("subject"), options.pop("suffix")
    del options["extension"]
    expect(["image", f"sub-{subject}", options], item_of(file.get_image()))
    expect(["sidecar", subject, options], dict(file.get_metadata()), whole=True)
expect(["image", 2, {"index": True, "task": "rest"}], ["bold"])
expect(
    ["image", 2, {"name": "dwi"}],
    {"bvals": [0, 1000, 1000], "bvecs": [[0, 1, 0], [0, 0, 1], [0, 0, 0]]},
)
expect(
    ["image", 1, {"name": "bold", "ses": "post", "task": "motor", "run": 2}],
    {"metadata": {"EchoTime": 0.04}},
)
expect(["events", 2, {"task": "motor", "run": 1}], [{"onset": 0, "duration": 5}])
expect(["events", 2, {"task": "motor", "run": 2}], [{"onset": 1.5}, {"duration": None}])
expect(["participants"], [{"age": 34, "note": "7"}, {"participant_id": "sub-02", "age": None}])
expect(["description"], layout.get_dataset_description())
expect_failure(["image", 1, {"name": "T1w"}], "Say which session. There are: post, pre")
expect_failure(["image", 2, {"name": "bold", "task": "motor"}], "Say which run. There are: 01, 02")
expect_failure(["image", 2, {"name": "bold", "task": "nap"}], "There are: motor, rest")

# What pybids leaves out, or is not asked about.
shutil.copytree(
    root / "sub-02",
    root / "sub-05",
    copy_function=lambda a, b: shutil.copy(a, b.replace("sub-02", "sub-05")),
)
scan = at("sub-05/anat/sub-05_T1w.nii.gz").read_bytes()
for name in ["T1w", "sub-04_T1w", "sub-05_space-MNI_T2w", "sub-05_space-T1w_T2w"]:
    at(f"sub-05/anat/{name}.nii.gz").write_bytes(scan)
at("sub-05/notes").symlink_to("../participants.tsv")
expect(["image", 5, {"name": "T1w"}], {"path": "sub-05/anat/sub-05_T1w.nii.gz"})
expect(
    ["image", 5, {"name": "T2w", "space": "mni"}],
    {"path": "sub-05/anat/sub-05_space-MNI_T2w.nii.gz"},
)
expect_failure(["image", 5, {"name": "T2w"}], "Say which space. There are: MNI, T1w")
at("sub-05/dwi/sub-05_acq-x_dwi.bval").write_text("0 1000")
at("sub-05/dwi/sub-05_acq-x_dwi.nii.gz").symlink_to("sub-05_dwi.nii.gz")
expect(["file", 5, {"name": "dwi", "acq": "x"}], {"name": "sub-05_acq-x_dwi.nii.gz"})
expect_failure(["image", 5, {"name": "dwi", "acq": "x"}], "3 volumes, and its gradients are for 2")
