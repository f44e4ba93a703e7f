// The tags (field number × 8 + wire type) that the byte-level code looks for. proto/ has the full messages.

/** In a request, and in each level of its envelope. */
export const RESOURCE_GROUP = 0x0a;
export const ENVELOPE_OWNER = 0x0a;
export const ENVELOPE_CHILD = 0x12;
export const ENVELOPE_SCHEMA_URL = 0x1a;
export const LEGACY_SCOPE_GROUP = 1000 * 8 + 2;

export const RESOURCE_ATTRIBUTE = 0x0a;
export const SCOPE_NAME = 0x0a;
export const SCOPE_VERSION = 0x12;
export const SCOPE_ATTRIBUTE = 0x1a;

export const SPAN_TRACE_ID = 0x0a;
export const SPAN_ID = 0x12;
export const SPAN_TRACE_STATE = 0x1a;
export const SPAN_PARENT_ID = 0x22;
export const SPAN_NAME = 0x2a;
export const SPAN_KIND = 0x30;
export const SPAN_START = 0x39;
export const SPAN_END = 0x41;
export const SPAN_ATTRIBUTE = 0x4a;
export const SPAN_EVENT = 0x5a;
export const SPAN_LINK = 0x6a;
export const SPAN_STATUS = 0x7a;
export const SPAN_FLAGS = 0x85;

export const STATUS_MESSAGE = 0x12;
export const STATUS_CODE = 0x18;

export const EVENT_TIME = 0x09;
export const EVENT_NAME = 0x12;
export const EVENT_ATTRIBUTE = 0x1a;

export const LINK_TRACE_ID = 0x0a;
export const LINK_SPAN_ID = 0x12;
export const LINK_ATTRIBUTE = 0x22;

export const LOG_TIME = 0x09;
export const LOG_SEVERITY = 0x10;
export const LOG_SEVERITY_TEXT = 0x1a;
export const LOG_BODY = 0x2a;
export const LOG_ATTRIBUTE = 0x32;
export const LOG_FLAGS = 0x45;
export const LOG_TRACE_ID = 0x4a;
export const LOG_SPAN_ID = 0x52;
export const LOG_EVENT_NAME = 0x62;

export const KEY = 0x0a;
export const VALUE = 0x12;

export const STRING_VALUE = 0x0a;
export const BOOL_VALUE = 0x10;
export const INT_VALUE = 0x18;
export const DOUBLE_VALUE = 0x21;
export const ARRAY_VALUE = 0x2a;
export const MAP_VALUE = 0x32;
export const BYTES_VALUE = 0x3a;
/** In an array or a map. */
export const MEMBER = 0x0a;
