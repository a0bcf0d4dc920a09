"""The typed values of workbooks and Parquet files, as JSON values."""

import base64
import datetime
from typing import Any


def json_value(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        # A Parquet struct has the keys of every row, with null for those that this row lacks.
        return {str(key): json_value(element) for key, element in value.items() if element is not None}
    if isinstance(value, list):
        is_map = bool(value) and isinstance(value[0], tuple)
        return json_value(dict(value)) if is_map else [json_value(element) for element in value]
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return base64.b64encode(value).decode()  # As the servers take binary fields.
    return str(value)
