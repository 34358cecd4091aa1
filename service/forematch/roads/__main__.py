"""python -m forematch.roads FILE runs the router alone. It reads FOREMATCH_HOST, PORT and DATA_DIR."""

import logging
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from forematch.roads.local import local_router
from forematch.roads.programs import RoadsError
from forematch.settings import Settings


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    logging.basicConfig(level="INFO", format="%(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    settings = Settings()
    file = Path(sys.argv[1])
    address = (settings.host, settings.port)
    try:
        with (
            suppress(KeyboardInterrupt),
            local_router(file, settings.data_dir, address=address) as router,
        ):
            logging.info("The router is running on %s", router.url)
            threading.Event().wait()
    except RoadsError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
