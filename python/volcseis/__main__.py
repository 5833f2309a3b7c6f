from volcseis.cli import main

main()
