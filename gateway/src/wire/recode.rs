//! Converting a column's fields for a client whose encoding is not UTF-8.

use bytes::BufMut;
use fmgate_planner::values::Encoding;
use fmgate_planner::{Result, System, Type};

use crate::session::Format;

/// What a binary array has before its elements: three numbers, and two for its dimension.
const ARRAY_HEADER_BYTES: usize = 20;

/// `starts` has the place of each field, and the end of the last. The fields only get shorter, so `bytes` keeps its length.
pub(super) fn column(
    bytes: &mut [u8],
    starts: &mut [usize],
    ty: Type,
    format: Format,
    encoding: Encoding,
) -> Result<()> {
    let is_text = |ty: Type| ty != Type::System(System::Byte) && (ty.base().is_text() || ty == Type::Unknown);
    let is_array = match (format, ty.base()) {
        (Format::Text, _) => false,
        (_, Type::Array(element)) if is_text(element.ty()) => true,
        _ if is_text(ty) => false,
        _ => return Ok(()),
    };
    let (mut converted, mut start) = (Vec::new(), 0);
    for end in &mut starts[1..] {
        field(&bytes[start..*end], is_array, encoding, &mut converted)?;
        start = std::mem::replace(end, converted.len());
    }
    bytes[..converted.len()].copy_from_slice(&converted);
    Ok(())
}

/// Converts the field that `bytes` start with: its length, which is -1 for NULL, and its value. Returns the rest.
fn field<'a>(bytes: &'a [u8], is_array: bool, encoding: Encoding, out: &mut Vec<u8>) -> Result<&'a [u8]> {
    let Some((length, rest)) = bytes.split_first_chunk::<4>() else { return Ok(&[]) };
    out.put_slice(length);
    let Ok(length) = usize::try_from(i32::from_be_bytes(*length)) else { return Ok(rest) };
    let ((value, rest), start) = (rest.split_at(length), out.len());
    if is_array {
        let (header, mut elements) = value.split_at(ARRAY_HEADER_BYTES.min(length));
        out.put_slice(header);
        while !elements.is_empty() {
            elements = field(elements, false, encoding, out)?;
        }
    } else {
        out.put_slice(&encoding.encode(&Encoding::default().decode(value)?)?);
    }
    let length = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&length.to_be_bytes());
    Ok(rest)
}
