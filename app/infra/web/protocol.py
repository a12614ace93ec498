"""HTTP with a bound on a request's headers, which uvicorn's fast parser takes at any length."""

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_MAX_HEADER_BYTES = 128 * 1024


class BoundedHttp(HttpToolsProtocol):
    """Uvicorn's HTTP protocol, but it answers 400 to headers of more than 128 KiB."""

    _pending = 0
    """The bytes received since the parser last completed the headers or a chunk of the body."""

    def data_received(self, data: bytes) -> None:
        self._pending += len(data)
        super().data_received(data)
        if self._pending > _MAX_HEADER_BYTES and not self.transport.is_closing():
            self.send_400_response("The request's headers are too long.")

    def on_headers_complete(self) -> None:
        self._pending = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._pending = 0
        super().on_body(body)
