from fgslam.cli import main

main()
