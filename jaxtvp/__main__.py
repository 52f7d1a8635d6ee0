from jaxtvp._cli import main

raise SystemExit(main())
