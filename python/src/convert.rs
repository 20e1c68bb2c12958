//! Arrays and errors, between the two languages.

use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use zodmc::{Error, Stop};

pyo3::import_exception!(zodmc._errors, InputError);
pyo3::import_exception!(zodmc._errors, DensityError);
pyo3::import_exception!(zodmc._errors, DeviceError);
pyo3::import_exception!(zodmc._errors, LimitError);
pyo3::import_exception!(zodmc._errors, CallbackFailed);

/// Arrays cross as their bytes, which needs neither NumPy's C interface nor a recent stable ABI.
pub fn to_bytes<'py>(py: Python<'py>, numbers: &[f64]) -> Bound<'py, PyByteArray> {
    PyByteArray::new(py, bytemuck::cast_slice(numbers))
}

pub fn from_bytes(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|number| f64::from_ne_bytes(*number)).collect()
}

pub fn raise(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Input(_) => InputError::new_err(message),
        Error::Device(_) => DeviceError::new_err(message),
        Error::Write { .. } => PyOSError::new_err(message),
        Error::Callback(_) => CallbackFailed::new_err(message),
        Error::Stopped(Stop::Interrupted) => PyKeyboardInterrupt::new_err(message),
        Error::Stopped(_) => LimitError::new_err(message),
        _ => DensityError::new_err(message),
    }
}
