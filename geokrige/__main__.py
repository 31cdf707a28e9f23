from geokrige.cli import main

main()
