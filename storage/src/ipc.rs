//! Arrow's IPC readers trust their input: they panic on some bytes, and allocate whatever length is stated.

use std::panic::{AssertUnwindSafe, catch_unwind};

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ipc::convert::fb_to_schema;
use datafusion::arrow::ipc::reader::read_record_batch;
use datafusion::arrow::ipc::{self, Message, MetadataVersion, root_as_message};

fn malformed() -> ArrowError {
    ArrowError::IpcError("it is malformed".to_owned())
}

fn guarded<T>(read: impl FnOnce() -> T) -> Result<T, ArrowError> {
    catch_unwind(AssertUnwindSafe(read)).map_err(|_| malformed())
}

pub(crate) fn schema(schema: ipc::Schema) -> Option<SchemaRef> {
    guarded(|| fb_to_schema(schema).into()).ok()
}

/// The arrays of a record batch, or only those of `fields`.
pub(crate) fn arrays(
    header: &[u8],
    body: &Buffer,
    schema: SchemaRef,
    fields: Option<&[usize]>,
) -> Result<Vec<ArrayRef>, ArrowError> {
    let header = root_as_message(header).ok().and_then(|message| message.header_as_record_batch());
    // Storage never compresses.
    let header = header.filter(|header| header.compression().is_none()).ok_or_else(malformed)?;
    let read = || read_record_batch(body, header, schema, &Default::default(), fields, &MetadataVersion::V5);
    Ok(guarded(read)??.into_parts().1)
}

/// The header of the message that `stream` starts with, and what follows it.
pub(crate) fn split_header(stream: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = stream.strip_prefix(&[0xff; 4])?.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}

/// The first array of a stream.
pub(crate) fn first_array(stream: &[u8]) -> Option<ArrayRef> {
    let (first, rest) = split_header(stream)?;
    let (second, body) = split_header(rest)?;
    let schema = schema(root_as_message(first).ok().as_ref().and_then(Message::header_as_schema)?)?;
    arrays(second, &Buffer::from(body), schema, None).ok()?.into_iter().next()
}
