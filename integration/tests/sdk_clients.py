"""The official SDKs' clients behind one interface, for a user who has a real browser.

`run(*steps)` takes the steps on one connection, and gives a text for each. A step is `list`, or a tool
to call. When a client wants a login, `log_in(url)` is called on the caller's thread, as Playwright needs.
"""

import asyncio
import json
import queue
import subprocess
import tempfile
import threading
import traceback
from pathlib import Path

from mcp import Client, MCPError
from mcp.client.oauth import BrowserAuth

from harness.node import with_packages
from harness.process import ROOT


class SdkClient:
    def __init__(self, log_in):
        self.log_in, self.logins, self.messages = log_in, 0, queue.SimpleQueue()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def run(self, *steps):
        self.start(steps)
        while "open" in (message := self.messages.get(timeout=120)):
            self.logins += 1
            self.log_in(message["open"])
        assert "results" in message, message["failure"]
        return message["results"]


class PythonClient(SdkClient):
    def __init__(self, url, log_in):
        super().__init__(log_in)
        self.url, self.auth = url, BrowserAuth("Python SDK", open_url=self._open)

    def start(self, steps):
        threading.Thread(target=asyncio.run, args=[self._run(steps)], daemon=True).start()

    async def _open(self, url):
        self.messages.put({"open": url})

    async def _run(self, steps):
        try:
            async with Client(self.url, auth=self.auth) as client:
                results = [await self._take(client, step) for step in steps]
            self.messages.put({"results": results})
        except Exception:
            self.messages.put({"failure": traceback.format_exc()})

    async def _take(self, client, step):
        if step == "list":
            return " ".join(tool.name for tool in (await client.list_tools()).tools)
        try:
            return (await client.call_tool(step)).content[0].text
        except MCPError as error:
            return f"error: {error}"


class TypeScriptClient(SdkClient):
    def __init__(self, url, log_in, version):
        super().__init__(log_in)
        self.folder = tempfile.TemporaryDirectory(prefix="mcp-client-")
        script = with_packages(ROOT / "integration/mcp-clients/client.mjs", Path(self.folder.name))
        command = ["node", script, str(version), url]
        self.node = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        threading.Thread(target=self._listen, daemon=True).start()

    def __exit__(self, *_):
        self.node.kill()
        self.node.wait()
        self.folder.cleanup()

    def start(self, steps):
        print(json.dumps(steps), file=self.node.stdin, flush=True)

    def _listen(self):
        for line in self.node.stdout:
            self.messages.put(json.loads(line))
        self.messages.put({"failure": "Node has exited"})
