//! Naming the formats that are not read, each with the way to one that is.

use std::{fs::File, io::Read, path::Path};

use feedbacknets_core::Error;

/// Its endings with spaces between them, the bytes that it starts with if they tell, its name, and the remedy.
type Format = (&'static str, &'static [u8], &'static str, &'static str);

const TO_NPZ: &str = "load it in Python, and save x_train and y_train with `numpy.savez`";
const TO_CSV: &str = "read it with pandas, and save it with `to_csv`";
const UNPACK: &str = "unpack it first";

const DATA: [Format; 20] = [
    ("xlsx xlsm xlsb", b"", "an Excel workbook", "save the sheet as CSV"),
    ("xls", b"\xd0\xcf\x11\xe0", "an Excel workbook", "save the sheet as CSV"),
    ("ods numbers", b"", "a spreadsheet", "save the sheet as CSV"),
    ("parquet pq", b"PAR1", "a Parquet table", TO_CSV),
    ("feather arrow", b"ARROW1", "an Arrow table", TO_CSV),
    ("json jsonl ndjson", b"", "JSON", TO_CSV),
    ("dta sav sas7bdat xpt", b"", "a table of Stata, SPSS or SAS", TO_CSV),
    ("sqlite db", b"SQLite format 3", "an SQLite database", TO_CSV),
    ("arff", b"", "an ARFF table", "read it with `scipy.io.arff`, and save it as CSV"),
    ("libsvm svm svmlight", b"", "a sparse LIBSVM table", TO_NPZ),
    ("rds rda rdata", b"", "data of R", "save it with `write.csv`"),
    ("mat", b"MATLAB", "a MATLAB file", TO_NPZ),
    ("h5 hdf5 nc", b"\x89HDF", "an HDF5 file", TO_NPZ),
    ("pkl pickle p pt pth", b"", "a pickle of Python or PyTorch", TO_NPZ),
    ("tfrecord tfrecords mdb", b"", "a TFRecord or LMDB store", TO_NPZ),
    ("nii dcm", b"", "a NIfTI or DICOM scan", TO_NPZ),
    ("wav flac mp3 mp4 avi mov", b"", "sound or video", TO_NPZ),
    ("zip", b"", "a zip archive", UNPACK),
    ("gz tgz", b"\x1f\x8b", "a gzip archive", UNPACK),
    ("tar bz2 xz zst 7z rar", b"", "an archive", UNPACK),
];

const TO_PNG: &str = "convert it to PNG, as ImageMagick's `mogrify -format png` does";

const PICTURES: [Format; 4] = [
    ("gif", b"GIF8", "a GIF picture", TO_PNG),
    ("heic heif avif", b"", "a HEIF or AVIF picture", TO_PNG),
    ("jp2 jxl", b"", "a JPEG 2000 or JPEG XL picture", TO_PNG),
    ("svg psd exr tga", b"", "an SVG, Photoshop, EXR or TGA picture", TO_PNG),
];

const TO_SAFETENSORS: &str = "save its weights as safetensors, with PyTorch's names and layouts";

const WEIGHTS: [Format; 5] = [
    ("onnx", b"", "an ONNX model", TO_SAFETENSORS),
    ("h5 hdf5 keras", b"\x89HDF", "a Keras or HDF5 model", TO_SAFETENSORS),
    ("pb tflite", b"", "a TensorFlow model", TO_SAFETENSORS),
    ("gguf", b"GGUF", "a GGUF model", TO_SAFETENSORS),
    ("npz msgpack bson jld2", b"", "a file of NumPy, Flax or Flux", TO_SAFETENSORS),
];

/// The error for a file that could not be read as data, if its format is known.
pub(crate) fn data(path: &Path) -> Option<Error> {
    named(path, &DATA).or_else(|| named(path, &PICTURES))
}

/// What a file is by its ending, if that is data or a picture in a format that is not read. An archive is likely unpacked beside it.
pub(crate) fn name_of_data(path: &Path) -> Option<&'static str> {
    let mut formats = DATA.iter().chain(&PICTURES).filter(|format| format.3 != UNPACK);
    formats.find(|format| has_ending(path, format)).map(|format| format.2)
}

/// By its ending alone, since a folder may have many.
pub(crate) fn picture(path: &Path) -> Option<Error> {
    PICTURES.iter().find(|format| has_ending(path, format)).map(|format| error(path, format))
}

pub(crate) fn weights(path: &Path) -> Option<Error> {
    named(path, &WEIGHTS)
}

fn named(path: &Path, formats: &[Format]) -> Option<Error> {
    let mut start = Vec::new();
    File::open(path).ok()?.take(4096).read_to_end(&mut start).ok()?;
    // A workbook is a zip file, whatever it is called.
    let is_workbook = start.starts_with(b"PK") && start.windows(3).any(|name| name == b"xl/");
    let by_content = formats.iter().find(|(endings, magic, ..)| {
        !magic.is_empty() && start.starts_with(magic) || is_workbook && endings.starts_with("xlsx")
    });
    let format = formats.iter().find(|format| has_ending(path, format)).or(by_content)?;
    Some(error(path, format))
}

fn has_ending(path: &Path, (endings, ..): &Format) -> bool {
    path.extension()
        .is_some_and(|own| endings.split(' ').any(|known| own.eq_ignore_ascii_case(known)))
}

fn error(path: &Path, (_, _, name, remedy): &Format) -> Error {
    Error::file(path, format!("this is {name}, which is not read; {remedy}"))
}
