"""The least that FastAPI can do: `python -m benchmarks.speed.constant PORT SIZE` serves a constant body."""

import sys

import uvicorn
from fastapi import FastAPI, Response

app = FastAPI()


@app.get("/bands/{series}")
async def bands(series: str) -> Response:
    return Response(app.state.body, media_type="application/json")


if __name__ == "__main__":
    app.state.body = b'"%s"' % (b"x" * (int(sys.argv[2]) - 2))
    uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]), log_level="error", access_log=False)
